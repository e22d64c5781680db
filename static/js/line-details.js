// The selected line in the card.

import { lineType } from "./colours.js";
import { showDetails } from "./details.js";
import { html, svg, terms } from "./dom.js";
import { facts } from "./fields.js";
import { count, distance } from "./format.js";
import { SIGMAS, lengthM } from "./uncertainty.js";

const TABLE_ROWS = 500;
const CHART = { left: 10, right: 284, top: 24, bottom: 70 };
const LANE_UNCERTAIN =
  "The evidence does not settle which lane its drives were in, so all or part of this line may lie a lane to one side.";

/** A chart of the standard deviation along the line. */
function profile(spreads) {
  const { left, right, top, bottom } = CHART;
  const mostM = spreads.reduce((most, { sigmaM }) => Math.max(most, sigmaM), 0);
  const endM = spreads.at(-1).alongM;
  const curve = spreads
    .map(({ alongM, sigmaM }) => [
      left + ((right - left) * alongM) / (endM || 1),
      bottom - ((bottom - top) * sigmaM) / (mostM || 1),
    ])
    .join(" ");
  return svg(
    "svg",
    { class: "profile", viewBox: "0 0 294 90", role: "img", "aria-label": `At most ${distance(mostM)}` },
    svg("polygon", { points: `${left},${bottom} ${curve} ${right},${bottom}` }),
    svg("polyline", { points: curve }),
    svg("text", { x: left, y: 16 }, `at most ${distance(mostM)}`),
    svg("text", { x: left, y: 84 }, "start"),
    svg("text", { x: right, y: 84, "text-anchor": "end" }, "end"),
  );
}

function tableRow(tag, values) {
  const cells = values.map((value) => html(tag, {}, value));
  return html("tr", {}, cells);
}

function pointTable(points, spreads) {
  const rows = points
    .slice(0, TABLE_ROWS)
    .map(([lon, lat, height], i) =>
      tableRow("td", [lon.toFixed(7), lat.toFixed(7), `${height.toFixed(1)} m`, distance(spreads[i].sigmaM)]),
    );
  return html(
    "details",
    {},
    html("summary", {}, count(points.length, "control point")),
    html("table", {}, tableRow("th", ["Longitude", "Latitude", "Height", "σ"]), rows),
    points.length > TABLE_ROWS && html("p", {}, `These are the first ${TABLE_ROWS}.`),
  );
}

export function describeLine(line) {
  const { properties, geometry, control_points: points, spreads } = line;
  showDetails(
    "Lane line",
    lineType(properties.type).name,
    properties.lane_uncertain && html("p", { class: "warning" }, html("b", {}, "Lane uncertain. "), LANE_UNCERTAIN),
    terms("figures", {
      "Uncertainty σ": distance(properties.sigma_m),
      Drives: properties.drives,
      Length: distance(lengthM(geometry.coordinates)),
    }),
    terms("facts", facts(line, ["sigma_m", "drives", "lane_uncertain"])),
    html("h3", {}, "Sideways σ along the line"),
    profile(spreads),
    html("p", {}, `On the map, rings are control points, and the band and ellipses reach ${SIGMAS}σ.`),
    pointTable(points, spreads),
  );
}
