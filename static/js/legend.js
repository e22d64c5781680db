// The legend: the colouring's classes, the marks of lines and lanes, and a small picture of each layer.

import { COLOURINGS, LINE_TYPES, PAINTS, TURNS } from "./colours.js";
import { html, svg } from "./dom.js";
import { words } from "./format.js";
import { drawLane, speedLabel } from "./lane-symbols.js";
import { drawMapLine } from "./line-symbols.js";
import { symbolOf } from "./map-layers.js";

const PX_PER_M = 2.2;
const MIDDLE = L.point(12.5, 7);
const SHAPES = {
  Point: [MIDDLE],
  LineString: [L.point(3, 7), L.point(22, 7)],
  Polygon: [L.point(3, 3), L.point(22, 3), L.point(22, 11), L.point(3, 11)],
};
const ONE_ARROW = [L.point(-8, 7), L.point(38, 7)]; // long enough for an arrowhead

function swatch(element, viewBox = "0 0 25 14") {
  element.classList.replace("lane", "lane-sample"); // it is styled as a lane, but is none of the map's
  return svg("svg", { class: "swatch", viewBox, "aria-hidden": true }, element);
}

const entry = (label, picture) => html("li", {}, picture, label);

function lineEntry(label, properties, colour) {
  const line = drawMapLine([SHAPES.LineString], properties, PX_PER_M);
  if (colour) line.style.setProperty("--colour", colour);
  return entry(label, swatch(line));
}

export function colouringLegend(colouring) {
  if (colouring === "type") return Object.entries(LINE_TYPES).map(([type, { name }]) => lineEntry(name, { type }));
  if (colouring === "drive")
    return html("li", {}, "Each drive has its colour, as in the list of drives. Select a line to see whose it is.");
  return COLOURINGS[colouring].classes.map(({ label, colour }) => lineEntry(label, { type: "solid" }, colour));
}

/** Paints and turns show only where the map is coloured by type. */
export function marksLegend(colouring) {
  const speed = (label, properties) => entry(label, swatch(speedLabel(L.point(0, 0), properties), "-19 -11 38 22"));
  const paints = Object.keys(PAINTS).map((colour) => lineEntry(`${words(colour)} paint`, { type: "solid", colour }));
  const turns = Object.entries(TURNS).map(([turn, { name }]) =>
    entry(name, swatch(drawLane([ONE_ARROW], { turn }, PX_PER_M))),
  );
  return [
    ...(colouring === "type" ? [...paints, ...turns] : []),
    speed("Limit, km/h", { speed_limit_kmh: 50 }),
    speed("Usual speed", { usual_speed_kmh: 45 }),
    lineEntry("Lane uncertain", { type: "solid", lane_uncertain: true }),
  ];
}

export function layerSwatch(layer) {
  const shape = layer.name === "lanes" ? ONE_ARROW : SHAPES[layer.geometry_type];
  const symbol = symbolOf(layer)([shape], { type: "" }, PX_PER_M);
  return swatch(symbol, layer.geometry_type === "Point" ? "-7.5 -4 40 22" : undefined);
}
