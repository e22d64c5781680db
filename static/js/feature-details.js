// The selected feature: loading it and what it refers to, and marking them on the map with its uncertainty.

import { get, latestOnly } from "./api.js";
import { showFailure } from "./details.js";
import { links, loadLinks } from "./fields.js";
import { describeLandmark } from "./landmark-details.js";
import { describeLane, relatedLanes } from "./lane-details.js";
import { describeLine } from "./line-details.js";
import { map, turnsToView } from "./map.js";
import { state, watch } from "./state.js";
import { band, centreOf, ellipse, positionsOf, sideways } from "./uncertainty.js";

const POINTS_FROM_ZOOM = 17;
const ELLIPSES_FROM_ZOOM = 20;
const LARGE_SYMBOLS_ZOOM = 19;
const BEYOND_VIEW = 0.3; // the share of the view's size by which marks reach past it, so that dragging shows no gap

const overlay = L.layerGroup();
const load = latestOnly();
let selected = null;

const style = (className, more) => ({ className, pane: "selection", interactive: false, smoothFactor: 0.5, ...more });

/** A function that puts a feature's positions on the copy of the world that is in view. */
function placer({ geometry }) {
  const [[firstLon]] = positionsOf(geometry);
  const shownLon = firstLon + turnsToView(firstLon);
  return ([lon, lat]) => L.latLng(lat, lon + 360 * Math.round((shownLon - lon) / 360));
}

/** A lane's area, or a line or ring around anything else. `role` is a CSS class. */
function outline(feature, role) {
  const place = placer(feature);
  if (feature.left_edge) {
    const ring = [...feature.left_edge, ...feature.right_edge.toReversed()];
    return L.polygon(ring.map(place), style(`lane-area ${role}`));
  }
  const places = positionsOf(feature.geometry).map(place);
  if (places.length > 1) return L.polyline(places, style(`highlight ${role}`, { weight: 3 }));
  const radius = map.getZoom() < LARGE_SYMBOLS_ZOOM ? 15 : 22;
  return L.circleMarker(places[0], style(`highlight ${role}`, { radius, weight: 2 }));
}

function uncertaintyMarks(feature) {
  const place = placer(feature);
  const { geometry, control_points: points, covariance, spreads } = feature;
  if (!points && !covariance) return [];
  const ring = points ? band(points, spreads) : ellipse(centreOf(positionsOf(geometry)), covariance);
  return [L.polygon(ring.map(place), style("uncertainty"))];
}

function controlPointMarks(feature) {
  const place = placer(feature);
  const { control_points: points = [], covariances } = feature;
  const zoom = map.getZoom();
  const view = map.getBounds().pad(BEYOND_VIEW);
  return points.flatMap((point, i) => {
    if (zoom < POINTS_FROM_ZOOM || !view.contains(place(point))) return [];
    const ring = L.circleMarker(place(point), style("control-point", { radius: Math.min(zoom - 15, 6) }));
    if (zoom < ELLIPSES_FROM_ZOOM) return [ring];
    return [L.polygon(ellipse(point, covariances[i]).map(place), style("ellipse")), ring];
  });
}

function drawOverlay() {
  overlay.clearLayers();
  if (!selected || state.stage !== "fused") return;
  const marks = [
    ...selected.related.filter(({ feature }) => feature).map(({ feature, role }) => outline(feature, role)),
    ...uncertaintyMarks(selected),
    outline(selected, "chosen"),
    ...controlPointMarks(selected),
  ];
  for (const mark of marks) mark.addTo(overlay);
}

async function loadFeature(id) {
  const feature = await get(`api/features/${id}`);
  const isLane = feature.properties.kind === "lane";
  const related = isLane ? relatedLanes(feature) : links(feature).map((link) => ({ ...link, role: "linked" }));
  const spreads = feature.control_points && sideways(feature.control_points, feature.covariances);
  return { ...feature, related: await loadLinks(related), spreads };
}

function show(feature) {
  selected = feature;
  if (feature) {
    const describe = { lane: describeLane, lane_line: describeLine }[feature.properties.kind] ?? describeLandmark;
    describe(feature);
  }
  drawOverlay();
}

function fail(error) {
  show(null);
  showFailure(
    "Feature",
    state.feature,
    error.status === 404 ? "The map has changed, and no longer has this feature. Select it again." : error.message,
  );
}

export function startFeatureDetails() {
  overlay.addTo(map);
  map.on("moveend", drawOverlay);
  watch(["stage"], drawOverlay);
  watch(["feature", "revision", "session"], () =>
    load(state.feature && state.config && loadFeature(state.feature), show, fail),
  );
}
