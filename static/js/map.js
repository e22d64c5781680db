// The Leaflet map: its panes, background, buttons and camera.

import { byId, html } from "./dom.js";
import { state, watch } from "./state.js";

export const MAX_LATITUDE = 85.06;
const MAX_ZOOM = 23;
const MAX_FIT_ZOOM = 20;
const MIN_OPENING_ZOOM = 11; // a map that only fits further out opens on one of its roads instead
const ROAD_ZOOM = 15; // and at least this close
const BASEMAP_ZOOM = 19; // the last that common raster services have
const MARGIN_PX = 28;
const PANES = ["surface", "changes", "lines", "drive", "selection"]; // from the bottom up

const animate = !matchMedia("(prefers-reduced-motion: reduce)").matches;
export const onPhone = () => matchMedia("(max-width: 720px)").matches;

export const map = L.map("map", {
  center: [30, 0],
  zoom: 3,
  minZoom: 1,
  maxZoom: MAX_ZOOM,
  zoomSnap: 0.25,
  wheelPxPerZoomLevel: 90,
  zoomControl: false,
  zoomAnimation: animate,
  fadeAnimation: false, // new tiles replace old ones in place, and fading would make that blink
  worldCopyJump: true,
});

let hasPlace = false;

/** Whether the view is somebody's choice or the data's place, and not just where an empty map starts. */
export const placed = () => hasPlace;

export function setView(centre, zoom) {
  hasPlace = true;
  map.setView(centre, zoom, { animate: false });
}

export const boundsOf = ([west, south, east, north]) =>
  L.latLngBounds([south, west], [north, east < west ? east + 360 : east]);

/** The longitude's copy that is nearest the view, which matters at the antimeridian. */
export const turnsToView = (lon) => 360 * Math.round((map.getCenter().lng - lon) / 360);

/** Leaflet's padding for the part of the map that no card covers. */
function uncovered() {
  const [panel, details, stages] = ["panel", "details", "stages"].map((id) => byId(id).getBoundingClientRect());
  const roomy = innerWidth > 3 * details.width;
  const left = onPhone() || !state.tab ? 0 : panel.right;
  const right = roomy && !onPhone() ? details.width : 0;
  const bottom = onPhone() ? Math.max(panel.height, details.height) : 0;
  return {
    paddingTopLeft: [left + MARGIN_PX, stages.bottom + MARGIN_PX],
    paddingBottomRight: [right + MARGIN_PX, bottom + MARGIN_PX],
  };
}

export function fit(bounds) {
  hasPlace = true;
  map.fitBounds(bounds, { ...uncovered(), maxZoom: MAX_FIT_ZOOM, animate: false });
}

/** Moves the map if the card with the details lies over the place. */
export function reveal(place) {
  const { x, y } = map.latLngToContainerPoint(place);
  if (document.elementFromPoint(x, y)?.closest("#details")) map.panInside(place, { ...uncovered(), animate });
}

function openOnData() {
  const { bounds, center, newestDrive } = state.extent ?? {};
  byId("fit").disabled = !bounds;
  if (hasPlace) return;
  // The uploads can be looked at until there is a map to open on.
  if (newestDrive) map.fitBounds(boundsOf(newestDrive), { ...uncovered(), maxZoom: MAX_FIT_ZOOM, animate: false });
  if (!bounds) return;
  if (map.getBoundsZoom(boundsOf(bounds)) >= MIN_OPENING_ZOOM) fit(boundsOf(bounds));
  else {
    const [lon, lat, zoom] = center;
    setView([lat, lon], Math.max(zoom, ROAD_ZOOM));
  }
}

let basemap;

function showBasemap() {
  const source = state.basemap && state.config?.basemap;
  basemap?.remove();
  map.getContainer().classList.toggle("with-basemap", Boolean(source));
  if (!source) return;
  // Leaflet takes the attribution as markup.
  const attribution = html("span", {}, source.attribution).outerHTML;
  basemap = L.tileLayer(source.url, {
    attribution,
    className: "basemap",
    maxNativeZoom: BASEMAP_ZOOM,
    maxZoom: MAX_ZOOM,
  }).addTo(map);
}

export function startMap() {
  PANES.forEach((name, index) => (map.createPane(name).style.zIndex = 300 + index));
  map.attributionControl.setPrefix(false);
  L.control.scale({ imperial: false, position: "bottomright" }).addTo(map);
  L.gridLayer({ maxZoom: MAX_ZOOM })
    .on("tileloadstart", ({ tile }) => tile.classList.add("grid-tile"))
    .addTo(map);
  byId("zoom-in").onclick = () => map.zoomIn();
  byId("zoom-out").onclick = () => map.zoomOut();
  byId("fit").onclick = () => fit(boundsOf(state.extent.bounds));
  // `:focus-visible` would show the crosshair after a click too, because Leaflet then moves the focus itself.
  addEventListener("keydown", () => document.body.classList.add("typing"), true);
  addEventListener("pointerdown", () => document.body.classList.remove("typing"), true);
  watch(["extent"], openOnData);
  watch(["config", "basemap"], showBasemap);
}
