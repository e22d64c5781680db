// A feature's properties and links in the card, going by the server's description of its layer.

import { get } from "./api.js";
import { dot, html, row } from "./dom.js";
import { distance, moment, words } from "./format.js";
import { layerOf } from "./map-layers.js";
import { select } from "./state.js";

function written(value, { type, unit, choices }) {
  if (value === null || value === false || value === "unknown") return null;
  if (type === "flag") return "Yes";
  if (type === "date") return moment(value);
  if (unit === "m") return distance(value);
  if (unit) return `${Math.round(value)} ${unit}`;
  return choices.length ? words(value) : value;
}

/** By title: the properties that are no links, apart from those named. */
export function facts({ id, properties }, except) {
  const fields = layerOf(properties.kind).fields.filter(({ name, refers_to }) => !refers_to && !except.includes(name));
  return {
    ...Object.fromEntries(fields.map((field) => [field.title, written(properties[field.name], field)])),
    Id: id,
  };
}

/** Each feature that it refers to: its `id`, the `field` that names it, and a `title`. */
export const links = ({ properties }) =>
  layerOf(properties.kind)
    .fields.filter((field) => field.refers_to)
    .flatMap((field) => {
      const ids = [properties[field.name] ?? []].flat();
      return ids.map((id, i) => ({ id, field, title: ids.length > 1 ? `${field.title} (${i + 1})` : field.title }));
    });

/** The same links with their `feature`, which is null if it cannot be loaded. */
export const loadLinks = (some) =>
  Promise.all(some.map(async (link) => ({ ...link, feature: await get(`api/features/${link.id}`).catch(() => null) })));

/** A link with a `role` is drawn on the map in that role's colour. */
export const linkRow = ({ id, title, note, role }) =>
  row({
    key: `\nfeature ${id}`,
    onclick: () => select({ feature: String(id) }),
    before: role && dot(`var(--${role})`),
    title,
    note,
  });

export const connections = (rows) => [html("h3", {}, "Connections"), html("ul", { class: "rows" }, rows)];
