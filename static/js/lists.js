// The lists of drives and jobs. Each is fetched only while its page is open.

import { get, latestOnly } from "./api.js";
import { driveColour } from "./colours.js";
import { badge, byId, dot, fill, html, row } from "./dom.js";
import { showDrive } from "./drive-details.js";
import { count, distance, duration, moment, words } from "./format.js";
import { DRIVE_FILTERS, driveFilter, may, state, watch } from "./state.js";
import { tokenAction } from "./token.js";

const PAGE = 50;
const JOB_NAMES = { upload: "Upload", delete: "Removal", region: "Region", rebuild: "Rebuild" };

const driveRow = (drive) =>
  row({
    key: drive.id,
    onclick: () => showDrive(drive),
    current: drive.id === state.drive,
    before: dot(driveColour(drive.id)),
    title: drive.id,
    note: `${moment(drive.started)} · ${distance(drive.length_m)}`,
    error: drive.error,
    after: badge(drive.state),
  });

function jobRow({ id, kind, drive, progress, created, started, finished, attempts, error, state: jobState }) {
  const took = started && finished && duration((Date.parse(finished) - Date.parse(started)) / 1000);
  const step = progress && `${words(progress.stage)}: ${progress.done} of ${progress.total}`;
  return row({
    title: [JOB_NAMES[kind] ?? words(kind), drive].filter(Boolean).join(" of "),
    note: [`#${id}`, step || moment(created), took, attempts > 1 && count(attempts, "attempt")]
      .filter(Boolean)
      .join(" · "),
    extra: progress && html("progress", { value: progress.done, max: progress.total, "aria-label": step }),
    error,
    after: badge(jobState),
  });
}

/** The newest `wanted` items. Only the query of `next` is used, as a proxy may hide the address that it names. */
async function fetchItems(name, wanted) {
  const items = [];
  let query = `?${new URLSearchParams({ limit: PAGE, ...(name === "drives" && driveFilter()) })}`;
  while (query && items.length < wanted) {
    const page = await get(`api/${name}${query}`);
    items.push(...page[name]);
    query = page.next && new URL(page.next, location.href).search;
  }
  return { items, more: Boolean(query) };
}

function list(name, right, toRow, warning = () => null) {
  const load = latestOnly();
  const page = byId(name);
  let wanted = PAGE;
  let shown;

  function draw({ items, more }) {
    const content = JSON.stringify([items, more, state.drive, warning()]);
    if (content === shown) return;
    shown = content;
    const showMore = () => {
      wanted += PAGE;
      refresh();
    };
    fill(
      page,
      items.length
        ? html("ul", { class: "rows" }, warning() && row({ error: warning() }), items.map(toRow))
        : html("p", {}, `No ${name} to show yet.`),
      more && html("button", { class: "wide", "data-key": "\nmore", onclick: showMore }, "Show more"),
    );
  }

  function say(...content) {
    shown = null;
    fill(page, ...content);
  }

  function refuse() {
    const [label, ask] = tokenAction() ?? [];
    say(
      html("p", {}, `Seeing ${name} needs the right to ${right}.`),
      ask && html("button", { class: "wide", onclick: () => ask() }, label),
    );
  }

  function refresh() {
    if (state.tab !== name || !state.config) return;
    if (may(right)) load(fetchItems(name, wanted), draw, (error) => say(html("p", { class: "error" }, error.message)));
    else load(null, refuse);
  }

  watch(["tab", "activity", "session", "drive", ...DRIVE_FILTERS], refresh);
  // A job starts and makes progress without changing the status.
  watch(["polls"], () => state.online && state.status?.pending_jobs && refresh());
}

export function startLists() {
  list("drives", "upload", driveRow);
  list(
    "jobs",
    "read",
    jobRow,
    () => state.status?.pending_jobs > 0 && !state.status.workers && "No worker is running, so jobs wait.",
  );
}
