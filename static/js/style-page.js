// The choice of stage, colouring, layers and overlays, with the legend.

import { COLOURINGS, colouringIn, colouringsOf } from "./colours.js";
import { byId, fill, html } from "./dom.js";
import { colouringLegend, layerSwatch, marksLegend } from "./legend.js";
import { state, update, watch } from "./state.js";

function offerColourings() {
  const option = (value) =>
    html(
      "label",
      {},
      html("input", { type: "radio", name: "colour", value }),
      html("span", {}, COLOURINGS[value].name),
    );
  fill(byId("colourings"), colouringsOf(state.stage).map(option));
  byId("layer-switches").hidden = byId("marks").hidden = state.stage !== "fused";
  byId("tracks-switch").hidden = state.stage === "fused";
}

function layerSwitch(layer) {
  function onchange({ target }) {
    const others = state.hidden.filter((name) => name !== layer.name);
    update({ hidden: target.checked ? others : [...others, layer.name] });
  }
  const input = html("input", { type: "checkbox", role: "switch", "data-key": `\nlayer ${layer.name}`, onchange });
  input.checked = !state.hidden.includes(layer.name);
  return html("label", {}, layerSwatch(layer), html("span", {}, layer.title), input);
}

function offerLayers() {
  fill(byId("layer-switches"), state.layers.filter(({ name }) => name !== "lane_lines").map(layerSwitch));
}

function showChoices() {
  const chosen = { ...state, colour: colouringIn(state) };
  for (const input of document.querySelectorAll("input[name]")) {
    input.checked = input.type === "radio" ? chosen[input.name] === input.value : chosen[input.name];
  }
  byId("legend-title").textContent = COLOURINGS[chosen.colour].title;
  fill(byId("legend"), colouringLegend(chosen.colour));
  fill(byId("marks"), marksLegend(chosen.colour));
}

export function startStylePage() {
  document.addEventListener("change", ({ target: { name, type, value, checked } }) => {
    if (name) update({ [name]: type === "radio" ? value : checked });
  });
  watch(["stage"], offerColourings);
  watch(["layers", "hidden"], offerLayers);
  watch(["stage", "colour", "tracks", "changes", "basemap"], showChoices);
  watch(["config"], () => (byId("basemap-switch").hidden = !state.config?.basemap));
}
