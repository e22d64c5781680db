// The selected lane in the card.

import { showDetails } from "./details.js";
import { html, row, terms } from "./dom.js";
import { connections, facts, linkRow, links } from "./fields.js";
import { distance } from "./format.js";
import { lengthM } from "./uncertainty.js";

const SIDES = ["left", "right"];

/** Its neighbours and successors, which are drawn with it. */
export function relatedLanes(lane) {
  const ofLanes = links(lane).filter(({ field }) => field.refers_to === "lanes");
  return ofLanes.map((link) => {
    const side = SIDES.find((each) => link.field.name === `${each}_neighbour`);
    if (!side) return { ...link, role: "successor" };
    const allowed = [side, "both"].includes(lane.properties.lane_change);
    return { ...link, role: "neighbour", note: allowed ? "A change is allowed" : "The paint forbids a change" };
  });
}

function boundaryRow(lane, side) {
  const line = links(lane).find(({ field }) => field.name === side);
  return line ? linkRow(line) : row({ title: `No ${side} line`, note: "The boundary is virtual" });
}

export function describeLane(lane) {
  const { properties, geometry, related } = lane;
  showDetails(
    "Lane",
    { 0: "Lane that ends", 1: "Driving lane" }[properties.successors.length] ?? "Lane that splits",
    terms("figures", {
      Width: distance(properties.width_m),
      Drives: properties.drives,
      Length: distance(lengthM(geometry.coordinates)),
    }),
    terms("facts", facts(lane, ["width_m", "drives", "lane_change"])),
    !properties.drives && html("p", {}, "No vehicle drove here. The lines show that a driven lane goes on."),
    connections([...related.map(linkRow), ...SIDES.map((side) => boundaryRow(lane, side))]),
  );
}
