// Where the road has changed: on the map, as a list, and in the card.

import { get, latestOnly } from "./api.js";
import { lineType } from "./colours.js";
import { focusDetails, showDetails } from "./details.js";
import { byId, dot, fill, html, row, terms } from "./dom.js";
import { day, distance, moment, words } from "./format.js";
import { fit, map, turnsToView } from "./map.js";
import { notify } from "./notices.js";
import { may, select, state, update, watch } from "./state.js";
import { lengthM, positionsOf } from "./uncertainty.js";

const MOST_LISTED = 200;
const MOST_DRAWN = 1000;
const ADDED = "#a3e635";
const REMOVED = "#ff6bd0";
const GLOW = { weight: 14, opacity: 0.4 }; // under new paint, which stays readable
const GHOST = { weight: 5, opacity: 0.9 }; // where old paint was

const overlay = L.layerGroup();
const load = latestOnly();
let changes = []; // newest first

const wanted = () => may("read") && (state.changes || state.tab === "changes");

function toChange({ geometry, properties }, index) {
  const points = positionsOf(geometry);
  const isLine = properties.change.startsWith("line_");
  return {
    ...properties,
    key: `\nchange ${index}`,
    points,
    removed: properties.change.endsWith("removed"),
    what: isLine ? `${lineType(properties.type).name}, ${distance(lengthM(points))}` : words(properties.type),
  };
}

function latLngs({ points }) {
  const [[firstLon]] = points;
  const turns = turnsToView(firstLon);
  return points.map(([lon, lat]) => [lat, lon + turns]);
}

function draw() {
  overlay.clearLayers();
  if (!wanted()) return;
  const view = map.getBounds().pad(0.3);
  for (const change of changes.filter((each) => view.intersects(latLngs(each))).slice(0, MOST_DRAWN)) {
    const color = change.removed ? REMOVED : ADDED;
    const dashArray = change.removed ? "2 9" : null;
    const style = {
      pane: "changes",
      className: `change ${change.change}`,
      color,
      dashArray,
      bubblingMouseEvents: false,
    };
    const places = latLngs(change);
    const shape =
      places.length > 1
        ? L.polyline(places, { ...style, ...(change.removed ? GHOST : GLOW) })
        : L.circleMarker(places[0], { ...style, radius: 16 });
    shape.on("click", () => select({ change })).addTo(overlay);
  }
}

function changeRow(change) {
  const onclick = () => {
    select({ change });
    update({ changes: true });
    focusDetails();
    fit(L.latLngBounds(latLngs(change)));
  };
  const before = dot(change.removed ? REMOVED : ADDED);
  return row({
    key: change.key,
    onclick,
    before,
    title: words(change.change),
    note: `${change.what} · ${day(change.date)}`,
  });
}

function show(collection) {
  changes = (collection?.features ?? []).map(toChange).sort((a, b) => Date.parse(b.date) - Date.parse(a.date));
  const none = may("read")
    ? "No changes so far. One is recorded where newer drives agree that paint, a sign or a light has come or gone."
    : "Seeing changes needs the right to read.";
  fill(
    byId("changes"),
    changes.length ? html("ul", { class: "rows" }, changes.slice(0, MOST_LISTED).map(changeRow)) : html("p", {}, none),
    changes.length > MOST_LISTED &&
      html("p", { class: "wide" }, `These are the newest ${MOST_LISTED} of ${changes.length}.`),
  );
  notify(
    "changes",
    collection && state.changes && state.tab !== "changes" && !changes.length
      ? { text: "No road changes are recorded so far." }
      : null,
  );
  draw();
}

function fail(error) {
  fill(byId("changes"), html("p", { class: "error" }, error.message));
  notify("changes", state.online ? { text: `Road changes did not load. ${error.message}`, error: true } : null);
}

function describe() {
  const { change } = state;
  if (!change) return;
  const facts = {
    What: change.what,
    "Last seen as before": moment(change.last_before),
    "First seen changed": moment(change.date),
  };
  showDetails("Road change", words(change.change), terms("facts", facts));
}

export function startRoadChanges() {
  overlay.addTo(map);
  fill(byId("changes-legend"), dot(ADDED), "added", dot(REMOVED), "removed");
  watch(["changes"], () => (byId("changes-legend").hidden = !state.changes));
  map.on("moveend", draw);
  watch(["changes", "tab", "revision", "session"], () => load(wanted() ? get("api/road-changes") : null, show, fail));
  watch(["change"], describe);
}
