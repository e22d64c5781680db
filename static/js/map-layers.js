// The map's layers as the server describes them, and the symbol that each is drawn with.

import { drawCrosswalk, drawLandmark, drawTrafficLight } from "./landmark-symbols.js";
import { drawLane } from "./lane-symbols.js";
import { drawMapLine } from "./line-symbols.js";
import { drawSign } from "./sign-symbols.js";
import { state } from "./state.js";

// A layer that is not named here gets a plain symbol in its colour.
const SYMBOLS = {
  lane_lines: drawMapLine,
  lanes: drawLane,
  signs: drawSign,
  crosswalks: drawCrosswalk,
  traffic_lights: drawTrafficLight,
};
const BOTTOM_UP = ["Polygon", "LineString", "Point"];

export const layerOf = (kind) => state.layers.find((layer) => layer.kind === kind);

/** A function of a feature's parts in pixels, its properties and the pixels in a metre, which gives an SVG element. */
export const symbolOf = (layer) => (parts, properties, pxPerM) => {
  const element = (SYMBOLS[layer.name] ?? drawLandmark)(parts, properties, pxPerM, layer);
  element.dataset.layer = layer.name;
  return element;
};

/** By the layers' names, in the order in which they are drawn. */
export function mapSymbols() {
  const ordered = BOTTOM_UP.flatMap((type) => state.layers.filter((layer) => layer.geometry_type === type));
  return Object.fromEntries(ordered.map((layer) => [layer.name, symbolOf(layer)]));
}
