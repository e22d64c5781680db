// How landmarks other than signs are drawn: plainly by their geometry, or as a zebra or a traffic light.

import { colourVariables } from "./colours.js";
import { svg } from "./dom.js";
import { clamp, pathData } from "./polylines.js";

const FROM_PX_PER_M = 0.5; // further out, landmarks would hide the roads
const DETAIL_FROM_PX_PER_M = 2; // stripes and lamps are then two pixels wide
const BAR_M = 0.45; // the width of a stop line's paint
const STRIPE_PERIOD_M = 1.1; // a symbol: the map does not know where the real stripes are
const DEEPEST_CROSSWALK_M = 6; // along the road. A longer edge runs across it
const LAMPS = ["#ff5a5f", "#ffc233", "#3ddc84"];

let patterns = 0;

function landmark(properties, pxPerM, layer, attributes, ...children) {
  const colours = { ...colourVariables(properties), "--type": layer.colour };
  const display = pxPerM < FROM_PX_PER_M ? "none" : undefined;
  return svg("g", { class: "feature landmark", display, ...colours, ...attributes }, ...children);
}

const dot = (pxPerM) => svg("circle", { class: "post", r: clamp(2.5 + pxPerM, 3, 7) });

const at = ([[{ x, y }]]) => ({ transform: `translate(${x} ${y})` });

export function drawLandmark(parts, properties, pxPerM, layer) {
  if (layer.geometry_type === "Point") return landmark(properties, pxPerM, layer, at(parts), dot(pxPerM));
  const d = parts.map(pathData).join("");
  const style =
    layer.geometry_type === "Polygon"
      ? { class: "area" }
      : { class: "bar", "stroke-width": clamp(BAR_M * pxPerM, 2.5, 24) };
  return landmark(properties, pxPerM, layer, {}, svg("path", { d, ...style }));
}

/** The edge along which people walk, from its own corner. Points that a tile's border made are marked `cut`. */
function walkedEdge(ring, pxPerM) {
  const edges = ring
    .map((from, i) => ({ from, to: ring[(i + 1) % ring.length] }))
    .filter(({ from, to }) => !(from.cut && to.cut))
    .map((edge) => ({
      ...edge,
      lengthM: edge.from.distanceTo(edge.to) / pxPerM,
      whole: !edge.from.cut && !edge.to.cut,
    }))
    .sort((a, b) => b.lengthM - a.lengthM);
  // Where a border leaves only the end of a crosswalk, its longest edge is that end.
  const onlyEnd = edges[0]?.whole && edges[0].lengthM < DEEPEST_CROSSWALK_M && edges.some(({ whole }) => !whole);
  const edge = (onlyEnd ? edges.find(({ whole }) => !whole) : edges[0]) ?? { from: ring[0], to: ring[1] };
  // Tiles that share a crosswalk's length start at the same end of it.
  const backwards = edge.whole ? edge.from.x > edge.to.x : edge.from.cut;
  return backwards ? { from: edge.to, to: edge.from } : edge;
}

export function drawCrosswalk(parts, properties, pxPerM, layer) {
  if (pxPerM < DETAIL_FROM_PX_PER_M) return drawLandmark(parts, properties, pxPerM, layer);
  const [ring] = parts;
  const { from, to } = walkedEdge(ring, pxPerM);
  const degrees = (Math.atan2(to.y - from.y, to.x - from.x) * 180) / Math.PI;
  const period = STRIPE_PERIOD_M * pxPerM;
  const id = `zebra-${patterns++}`;
  const patternTransform = `translate(${from.x} ${from.y}) rotate(${degrees})`;
  const stripes = svg(
    "pattern",
    { id, width: period, height: period, patternUnits: "userSpaceOnUse", patternTransform },
    svg("rect", { class: "stripe", y: -1, width: period / 2, height: period + 2 }),
  );
  return landmark(properties, pxPerM, layer, {}, stripes, svg("path", { d: pathData(ring), fill: `url(#${id})` }));
}

export function drawTrafficLight(parts, properties, pxPerM, layer) {
  const face = svg(
    "g",
    { class: "face", transform: `scale(${Math.min(0.62 * pxPerM ** 0.25, 1.5)})` },
    svg("rect", { class: "housing", x: -5.5, y: -13, width: 11, height: 26, rx: 4 }),
    LAMPS.map((fill, i) => svg("circle", { cy: 7.5 * (i - 1), r: 3, fill })),
  );
  return landmark(properties, pxPerM, layer, at(parts), pxPerM >= DETAIL_FROM_PX_PER_M && face, dot(pxPerM));
}
