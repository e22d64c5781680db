// Showing only the drives of one vehicle or owner, as the links of the fleet page ask.

import { get } from "./api.js";
import { boundsOf, fit, placed } from "./map.js";
import { notify } from "./notices.js";
import { DRIVE_FILTERS, driveFilter, may, state, update, watch } from "./state.js";

function explain() {
  const { vehicle, owner, without } = state;
  const conditions = [
    vehicle && `of the vehicle “${vehicle}”`,
    owner && `from “${owner}”`,
    without && `with no ${without.replace(",", " or ")}`,
  ].filter(Boolean);
  const clear = () => update(Object.fromEntries(DRIVE_FILTERS.map((key) => [key, null])));
  const notice = { text: `Only drives ${conditions.join(", ")} are shown.`, action: ["Show all", clear] };
  notify("filter", conditions.length ? notice : null);
}

async function fitDrives() {
  // The list of drives says why, if it cannot be loaded.
  const { drives = [] } = await get(`api/drives?${new URLSearchParams(driveFilter())}`).catch(() => ({}));
  if (drives.length) fit(drives.map(({ bbox }) => boundsOf(bbox)).reduce((all, each) => all.extend(each)));
}

export function startDriveFilter() {
  let fitWanted = !placed() && Object.keys(driveFilter()).length > 0;
  if (fitWanted) update({ stage: "uploaded", tab: state.tab && "drives" });
  watch(DRIVE_FILTERS, explain);
  watch(["config"], () => {
    if (!fitWanted || !may("upload")) return;
    fitWanted = false;
    fitDrives();
  });
}
