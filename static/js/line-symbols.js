// How lines are drawn. Widths grow like real paint, between limits that keep them visible and sharp.

import { colourVariables } from "./colours.js";
import { svg } from "./dom.js";
import { clamp, length, offset, pathData } from "./polylines.js";

const PAINT_M = 0.2;
const DASH_PERIOD_M = 7; // a symbol: the map does not know where the real dashes are
const SURFACE_M = 8.6; // wider than a roundabout's lane, so that the strips under neighbouring lines merge into a road
const DOUBT_M = 2.2; // the width of the hatching on a line whose lane is uncertain; that of neighbours stays apart
const PATTERNS_FROM_PX_PER_M = 0.7; // dashes are only noise while a lane is a pixel or two wide
const DRIVE_PATTERNS_FROM_PX_PER_M = 2;

// A stroke's `side` (to the left) and `width` are in paint widths; `period` is in dash periods, and `ink` its drawn share.
const DASHES = { period: 1, ink: 0.5 };
const LEFT_HALF = { side: 0.9, width: 0.85 };
const RIGHT_HALF = { side: -0.9, width: 0.85 };
const KERB = { width: 1.4 };
const STROKES = {
  solid: [{}],
  dashed: [DASHES],
  solid_solid: [LEFT_HALF, RIGHT_HALF],
  solid_dashed: [LEFT_HALF, { ...RIGHT_HALF, ...DASHES }],
  dashed_solid: [{ ...LEFT_HALF, ...DASHES }, RIGHT_HALF],
  curbstone: [
    { ...KERB, opacity: 0.7 },
    { ...KERB, period: 0.3, ink: 0.7 },
  ],
  road_border: [{ width: 0.8 }],
  unknown: [{ period: 0.3, ink: 0.45 }],
};

/** A whole number of dashes with half a dash at each end, so that the pattern runs on across tile borders. */
function dashPattern(points, periodPx, ink) {
  const total = length(points);
  const periods = Math.round(total / periodPx);
  if (!periods) return {};
  const period = total / periods;
  return { "stroke-dasharray": `${period * ink} ${period * (1 - ink)}`, "stroke-dashoffset": (period * ink) / 2 };
}

function drawStrokes(parts, properties, strokes, paintPx, pxPerM) {
  const dashPx = clamp(DASH_PERIOD_M * pxPerM, 9, 96);
  const paths = parts.flatMap((part) =>
    strokes.map(({ side = 0, width = 1, period, ink, opacity }) =>
      svg("path", {
        d: pathData(offset(part, side * paintPx)),
        "stroke-width": width * paintPx,
        "stroke-opacity": opacity,
        "stroke-linecap": period || opacity ? "butt" : "round",
        ...(period && dashPattern(part, period * dashPx, ink)),
      }),
    ),
  );
  return svg("g", { class: "feature line", "data-type": properties.type, ...colourVariables(properties) }, paths);
}

const strokesOf = (type) => STROKES[type] ?? STROKES.unknown;

export function drawMapLine(parts, properties, pxPerM) {
  if (properties.overview) return drawStrokes(parts, { type: "solid" }, [{}], 2, pxPerM);
  const paintPx = clamp(Math.max(PAINT_M * pxPerM, 1.15 * pxPerM ** 0.35), 1.1, 7);
  const strokes = pxPerM < PATTERNS_FROM_PX_PER_M ? [{}] : strokesOf(properties.type);
  const line = drawStrokes(parts, properties, strokes, paintPx, pxPerM);
  if (properties.lane_uncertain) {
    const width = clamp(DOUBT_M * pxPerM, 9, 40);
    line.prepend(svg("path", { class: "doubt", d: parts.map(pathData).join(""), "stroke-width": width }));
  }
  return line;
}

/** Thin, because many drives lie on top of each other. */
export const drawDriveLine = (parts, properties, pxPerM) =>
  drawStrokes(
    parts,
    properties,
    pxPerM < DRIVE_PATTERNS_FROM_PX_PER_M ? [{}] : strokesOf(properties.type),
    clamp(0.1 * pxPerM, 1, 2),
    pxPerM,
  );

export function drawTrack(parts, properties, pxPerM) {
  const width = clamp(0.5 * pxPerM, 2.5, 6);
  const style = { "stroke-width": width, "stroke-dasharray": `0 ${2 * width}`, ...colourVariables(properties) };
  return svg("path", { class: "feature line track", d: parts.map(pathData).join(""), ...style });
}

export const drawSurface = (parts, properties, pxPerM) =>
  svg("path", { class: "surface", d: parts.map(pathData).join(""), "stroke-width": Math.max(SURFACE_M * pxPerM, 7) });
