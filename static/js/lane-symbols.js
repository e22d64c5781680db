// How lanes are drawn: a faint centre line with arrowheads in driving direction, tinted by its turn, and its speeds.

import { TURNS, colourVariables } from "./colours.js";
import { svg } from "./dom.js";
import { length, pathData, placesAlong } from "./polylines.js";

const FROM_PX_PER_M = 1.6; // narrower lanes would hide their lines
const ARROW_EVERY_PX = 90;
const SPEEDS_FROM_PX_PER_M = 5; // a lane is then as wide as the label is high
const SPEEDS_FROM_LENGTH_PX = 110; // labels of shorter stretches would crowd each other

/** Evenly spaced arrowheads along a polyline. A stretch under half the spacing gets none. */
function arrowheads(points, sizePx) {
  return placesAlong(points, Math.round(length(points) / ARROW_EVERY_PX)).map(({ point, forward }) => {
    const back = forward.multiplyBy(-sizePx);
    const aside = L.point(-back.y, back.x).multiplyBy(0.7);
    return [point.add(back).add(aside), point, point.add(back).subtract(aside)];
  });
}

/** The limit in a red ring, and the usual speed after "≈". */
export function speedLabel({ x, y }, { speed_limit_kmh: limit, usual_speed_kmh: usual }, degrees = 0) {
  const hasUsual = Number.isFinite(usual);
  const label = (className, shift, shape, text) =>
    svg("g", { class: className, transform: `translate(${shift} 0)` }, shape, svg("text", { y: 3.3 }, text));
  return svg(
    "g",
    { class: "speeds", transform: `translate(${x} ${y}) rotate(${hasUsual ? degrees : 0})` },
    Boolean(limit) && label("limit", hasUsual ? -14 : 0, svg("circle", { r: 9 }), Math.round(limit)),
    hasUsual &&
      label(
        "usual",
        limit ? 11 : 0,
        svg("rect", { x: -14, y: -7, width: 28, height: 14, rx: 7 }),
        `≈${Math.round(usual)}`,
      ),
  );
}

function speedLabels(parts, properties) {
  const long = parts.filter((part) => length(part) >= SPEEDS_FROM_LENGTH_PX);
  return long
    .flatMap((part) => placesAlong(part, 1))
    .map(({ point, forward }) => speedLabel(point, properties, (Math.atan(forward.y / forward.x) * 180) / Math.PI));
}

export function drawLane(parts, properties, pxPerM) {
  const shown = pxPerM >= FROM_PX_PER_M;
  const heads = shown ? parts.flatMap((part) => arrowheads(part, Math.min(2 + 0.5 * pxPerM, 12))) : [];
  const { turn } = properties;
  const colours = { ...colourVariables(properties), "--type": undefined, "--turn": TURNS[turn]?.colour };
  return svg(
    "g",
    { class: "feature lane", "data-turn": turn, display: shown ? undefined : "none", ...colours },
    svg("path", { class: "centre", d: parts.map(pathData).join("") }),
    svg("path", { class: "arrows", d: heads.map(pathData).join("") }),
    pxPerM >= SPEEDS_FROM_PX_PER_M && !turn && speedLabels(parts, properties),
  );
}

/** Asphalt also where no line is, as inside a junction. */
export const drawLaneSurface = (parts, { width_m: widthM }, pxPerM) =>
  svg("path", { class: "surface", d: parts.map(pathData).join(""), "stroke-width": Math.max(2 * widthM * pxPerM, 7) });
