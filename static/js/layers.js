// Which tiles are on the map, and selecting what is drawn in them.

import { colouringIn } from "./colours.js";
import { focusDetails, keepInSight } from "./details.js";
import { drawLaneSurface } from "./lane-symbols.js";
import { drawDriveLine, drawSurface, drawTrack } from "./line-symbols.js";
import { mapSymbols } from "./map-layers.js";
import { map } from "./map.js";
import { notify } from "./notices.js";
import { poll } from "./polling.js";
import { DRIVE_FILTERS, driveFilter, may, select, state, watch } from "./state.js";
import { TileLayer } from "./tile-layer.js";
import { tokenAction } from "./token.js";

const DRIVES_FROM_ZOOM = 14;
const REACH_PX = { pointer: 12, keyboard: 80 };
const OUTLINE_ZOOM_STEP = 3; // how much closer a click on the roads' outline comes
const HOVER_EVERY_MS = 60;

const surface = new TileLayer("surface");
const lines = new TileLayer("lines");
const oneDrive = new TileLayer("drive");

const mapSource = () => ({ path: "tiles", symbols: mapSymbols(), className: "stage-fused" });
const SURFACE_SOURCE = { path: "tiles", symbols: { lane_lines: drawSurface, lanes: drawLaneSurface } };

const driveSource = (stage, filter) => ({
  path: `api/drive-tiles/${stage}`,
  query: `?${new URLSearchParams(filter)}`,
  symbols: { tracks: drawTrack, lines: drawDriveLine },
  minZoom: DRIVES_FROM_ZOOM,
  className: `stage-${stage}`,
});

const drivesShow = () => Math.round(map.getZoom()) >= DRIVES_FROM_ZOOM;

const hiding = new CSSStyleSheet(); // of the layers that are switched off
const versions = new Map();

/** Shows a source, unless the layer already has this version of it. */
function show(layer, source, version) {
  const key = JSON.stringify([source, version, state.session]);
  if (versions.get(layer) !== key) layer.show(source);
  versions.set(layer, key);
}

function showTiles() {
  const { stage, drive, revision, activity } = state;
  const fused = stage === "fused";
  show(surface, may("read") && SURFACE_SOURCE, revision);
  show(
    lines,
    fused ? may("read") && mapSource() : may("upload") && driveSource(stage, driveFilter()),
    fused ? revision : activity,
  );
  const selected = may("upload") && drive && driveSource(fused ? "aligned" : stage, { drive });
  show(oneDrive, selected, activity);
}

function applyStyle() {
  const { classList, dataset } = map.getContainer();
  dataset.colour = colouringIn(state);
  hiding.replaceSync(state.hidden.map((name) => `#map [data-layer="${CSS.escape(name)}"] { display: none; }`).join(""));
  classList.toggle("no-tracks", !state.tracks);
  classList.toggle("dimmed", Boolean(state.drive) && may("upload") && drivesShow());
}

function explainMissingDrives() {
  let notice = null;
  if ((state.stage !== "fused" || state.drive) && may("read")) {
    if (!may("upload"))
      notice = {
        text: "Drives show where people went, so seeing them needs the right to upload.",
        action: tokenAction(),
      };
    else if (state.status.drives && !drivesShow()) {
      notice = { text: "Single drives show from closer up.", action: ["Zoom in", () => map.setZoom(DRIVES_FROM_ZOOM)] };
    }
  }
  notify("stage", notice);
}

function selectAt(x, y, reach) {
  const found = lines.pick(x, y, reach);
  if (found?.properties.overview) map.setZoomAround(L.point(x, y), map.getZoom() + OUTLINE_ZOOM_STEP);
  else if (found?.properties.drive) select({ drive: found.properties.drive });
  else select(found ? { feature: String(found.id) } : {});
  keepInSight(map.containerPointToLatLng([x, y]));
}

export function startLayers() {
  const container = map.getContainer();
  document.adoptedStyleSheets = [hiding];
  watch(["stage", "drive", "revision", "activity", "session", ...DRIVE_FILTERS], showTiles);
  watch(["stage", "colour", "hidden", "tracks", "drive", "config"], applyStyle);
  watch(["stage", "drive", "config", "status"], explainMissingDrives);
  map.on("zoomend", applyStyle).on("zoomend", explainMissingDrives);

  let tilesMissing = false;
  const reportTiles = () => {
    const notice = {
      text: "Some of the map did not load.",
      error: true,
      action: ["Try again", () => poll({ reload: true })],
    };
    notify("tiles", tilesMissing && state.online && may("read") ? notice : null);
  };
  lines.on("loaded", ({ failed }) => {
    tilesMissing = failed;
    reportTiles();
  });
  watch(["online", "config"], reportTiles);

  map.on("click", ({ containerPoint: { x, y } }) => selectAt(x, y, REACH_PX.pointer));
  const hover = ({ containerPoint: { x, y }, originalEvent }) =>
    container.classList.toggle("pointing", !originalEvent.buttons && Boolean(lines.pick(x, y, REACH_PX.pointer)));
  map.on("mousemove", L.Util.throttle(hover, HOVER_EVERY_MS));
  container.addEventListener("keydown", (event) => {
    if (event.key !== "Enter") return;
    selectAt(innerWidth / 2, innerHeight / 2, REACH_PX.keyboard);
    focusDetails();
  });
}
