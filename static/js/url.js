// Keeps the view in the URL's fragment: #map=ZOOM/LAT/LON&stage=aligned&colour=type&drive=ID

import { MAX_LATITUDE, map, placed, setView } from "./map.js";
import { VIEW_DEFAULTS, state, update, watch } from "./state.js";

const STAGES = ["uploaded", "aligned", "fused"];
const LAYER_NAME = /^[a-z_]+$/;

function read() {
  const query = new URLSearchParams(location.hash.slice(1));
  const view = { ...VIEW_DEFAULTS };
  for (const [key, fallback] of Object.entries(VIEW_DEFAULTS)) {
    if (query.get(key)) view[key] = typeof fallback === "boolean" ? query.get(key) !== "0" : query.get(key);
  }
  if (!STAGES.includes(view.stage)) view.stage = VIEW_DEFAULTS.stage;
  if (!/^\d+$/.test(view.feature) || view.drive) view.feature = null;
  const [zoom, lat, lon] = (query.get("map") ?? "").split("/").map(parseFloat);
  if ([zoom, lat, lon].every(Number.isFinite) && Math.abs(lat) <= MAX_LATITUDE)
    setView(L.latLng(lat, lon).wrap(), zoom);
  const isLayer = (key) => LAYER_NAME.test(key) && !Object.hasOwn(VIEW_DEFAULTS, key) && key !== "map";
  const hidden = [...query.keys()].filter((key) => isLayer(key) && query.get(key) === "0");
  update({ ...view, hidden, change: null });
}

function write() {
  const query = new URLSearchParams();
  for (const [key, fallback] of Object.entries(VIEW_DEFAULTS)) {
    if (state[key] !== fallback) query.set(key, typeof fallback === "boolean" ? Number(state[key]) : state[key]);
  }
  for (const layer of state.hidden) query.set(layer, 0);
  const { lat, lng } = map.getCenter().wrap();
  const digits = Math.ceil(map.getZoom() * Math.log10(2)) + 1; // a pixel or finer
  const place = placed() ? `map=${map.getZoom()}/${lat.toFixed(digits)}/${lng.toFixed(digits)}` : "";
  const url = new URL(location.href);
  url.hash = [place, query.toString()].filter(Boolean).join("&");
  history.replaceState(null, "", url);
}

export function startUrl() {
  read();
  addEventListener("hashchange", read);
  map.on("moveend", write);
  watch([...Object.keys(VIEW_DEFAULTS), "hidden"], write);
}
