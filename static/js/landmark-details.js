// The selected sign, stop line, crosswalk or other landmark in the card.

import { showDetails } from "./details.js";
import { html, terms } from "./dom.js";
import { connections, facts, linkRow } from "./fields.js";
import { distance, words } from "./format.js";
import { layerOf } from "./map-layers.js";
import { SIGMAS, centreOf, positionsOf } from "./uncertainty.js";

export function describeLandmark(landmark) {
  const { properties, geometry, related, heading_deg: headingDeg } = landmark;
  const [lon, lat, height] = centreOf(positionsOf(geometry));
  const canLink = layerOf(properties.kind).fields.some((field) => field.refers_to);
  showDetails(
    properties.type ? words(properties.kind) : "Landmark",
    words(properties.type ?? properties.kind),
    terms("figures", {
      "Uncertainty σ": distance(properties.sigma_m),
      Drives: properties.drives,
      Height: `${height.toFixed(1)} m`,
    }),
    terms("facts", {
      ...facts(landmark, ["sigma_m", "drives"]),
      "Seen by traffic heading": Number.isFinite(headingDeg) ? `${Math.round(headingDeg)}°` : null,
      "Lon, lat": `${lon.toFixed(7)}, ${lat.toFixed(7)}`,
    }),
    html("p", {}, `The ellipse on the map reaches ${SIGMAS}σ. The height is above the ellipsoid.`),
    related.length
      ? connections(related.map(linkRow))
      : canLink && html("p", {}, "It is linked to nothing on the map."),
  );
}
