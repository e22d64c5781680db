// What the page shows. Modules meet here: one changes a value, and those that watch it redraw.

/** The part of the state that the URL holds, with its defaults. */
export const VIEW_DEFAULTS = Object.freeze({
  stage: "fused",
  colour: null, // the stage's first colouring
  tracks: false,
  changes: false,
  basemap: true,
  feature: null, // the selected feature's id
  drive: null, // the selected drive's id
  vehicle: null, // these three filter the drives, as in /api/drives
  owner: null,
  without: null,
});

export const DRIVE_FILTERS = ["vehicle", "owner", "without"];

export const state = {
  ...VIEW_DEFAULTS,
  hidden: [], // the names of the layers that are switched off, which the URL holds too
  layers: [], // /api/layers
  change: null, // the selected road change
  tab: null, // the panel's open page
  config: null, // /api/config
  status: null, // /api/status
  extent: null, // `bounds` and `center` of /tiles.json, or while the map is empty perhaps the box of the `newestDrive`
  online: true,
  outage: null, // why it is not: the failed request's status and message
  polls: 0,
  session: 0, // rises when the token changes or the server comes back: whatever was loaded is then loaded again
  revision: null,
  activity: null, // changes whenever drives or jobs may have
};

const watchers = [];

export function update(values) {
  const changed = Object.keys(values).filter((key) => JSON.stringify(values[key]) !== JSON.stringify(state[key]));
  Object.assign(state, values);
  for (const [keys, react] of watchers) if (keys.some((key) => changed.includes(key))) react();
}

/** Calls `react` now, and after each update that changes one of the keys. */
export function watch(keys, react) {
  watchers.push([keys, react]);
  react();
}

/** Selects one feature, drive or road change; or, without an argument, nothing. */
export const select = (selection) => update({ feature: null, drive: null, change: null, ...selection });

/** The filters that are set, for a query. */
export const driveFilter = () =>
  Object.fromEntries(DRIVE_FILTERS.filter((key) => state[key]).map((key) => [key, state[key]]));

export const may = (right) => Boolean(state.config?.rights.includes(right));
