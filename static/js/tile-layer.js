// A layer of vector tiles that draws with our symbols, reloads without blinking, and finds the feature at a point.

import { authorization } from "./api.js";
import { svg } from "./dom.js";
import { map } from "./map.js";
import { clip, clipRing, distanceTo, ringHolds } from "./polylines.js";

// Tiles are shown 512 pixels wide, so map zoom 21 takes the server's last zoom, 20. Beyond it they are drawn larger.
const TILE_PX = 512;
const DETAIL_ZOOM = 21;
const EQUATOR_M = 40_075_017;
const POINT = 1;
const POLYGON = 3;
const SYMBOL_RADIUS_PX = 8; // a point is as good as hit this far from its place
const AREA_AWAY_PX = 5; // within an area, a nearer line is picked in its stead

const drawn = new WeakMap(); // element -> { id, properties, parts, type }

function pixelsPerMetre(zoom) {
  return (256 * 2 ** zoom) / (EQUATOR_M * Math.cos((map.getCenter().lat * Math.PI) / 180));
}

function toLayer(feature, layerName, pxPerExtent, { draw, zoom }) {
  const layer = VectorTileLayer.featureLayerBase(feature, layerName, pxPerExtent, {});
  const size = feature.extent * pxPerExtent.x;
  const { id, properties, type } = feature;
  const rings = feature.loadGeometry().map((ring) => ring.map(({ x, y }) => L.point(x, y).scaleBy(pxPerExtent)));
  // Each tile draws only what is its own, and lets strokes and symbols reach over its edge.
  const inside = ([{ x, y }]) => x >= 0 && y >= 0 && x < size && y < size;
  const cut = type === POLYGON ? clipRing : clip;
  const parts = type === POINT ? rings.filter(inside) : rings.flatMap((ring) => cut(ring, size));
  layer.graphics = parts.length ? draw(parts, properties, pixelsPerMetre(zoom)) : svg("g");
  drawn.set(layer.graphics, { id, properties, parts, type });
  // `pick` finds features with a finger's tolerance, so they need not be event targets.
  layer.addTo = layer.removeFrom = () => {};
  return layer;
}

function createLayer(pane, { path, query = "", symbols, minZoom = 1, className }) {
  const layer = VectorTileLayer("", {
    pane,
    className,
    minZoom,
    maxZoom: map.getMaxZoom(),
    maxDetailZoom: DETAIL_ZOOM,
    tileSize: TILE_PX,
    updateWhenZooming: false,
    updateWhenIdle: false,
    fetchOptions: { headers: authorization() },
    layers: Object.keys(symbols),
    style: (feature, layerName, zoom) => ({ draw: symbols[layerName], zoom }),
    featureToLayer: toLayer,
  });
  layer.getTileUrl = ({ x, y, z }) => `${path}/${Math.min(z, DETAIL_ZOOM) - 1}/${x}/${y}.mvt${query}`;
  return layer;
}

/** How far a feature is from a point of its tile, in pixels of the window. */
function awayPx({ parts, type }, point, scale) {
  if (type === POLYGON && parts.some((ring) => ringHolds(ring, point))) return AREA_AWAY_PX;
  const toShape = Math.min(...parts.map((part) => distanceTo(point, part))) * scale;
  return type === POINT ? toShape - SYMBOL_RADIUS_PX : toShape;
}

export class TileLayer extends L.Evented {
  #pane;
  #shown = null;
  #loading = null;

  /** Fires `loaded`, with `failed` set if some tile did not come. */
  constructor(pane) {
    super();
    this.#pane = pane;
    // A layer that the map has zoomed out of never finishes loading.
    map.on("zoomend", () => Math.round(map.getZoom()) < this.#loading?.options.minZoom && this.#replace(this.#loading));
  }

  /** `source.symbols` maps the tiles' layer names to drawing functions. What is shown stays until the new tiles are in. */
  show(source) {
    this.#loading?.remove();
    this.#loading = null;
    if (!source) return this.#replace(null);
    const layer = createLayer(this.#pane, source);
    let failed = false;
    layer.on("loading", () => (failed = false));
    layer.on("tileerror", () => (failed = true));
    layer.on("load", () => {
      if (layer === this.#loading) this.#replace(layer);
      this.fire("loaded", { failed });
    });
    this.#loading = layer.addTo(map);
    if (!layer.isLoading()) this.#replace(layer);
    else layer.getContainer().hidden = Boolean(this.#shown);
  }

  #replace(layer) {
    this.#shown?.remove();
    this.#shown = layer;
    this.#loading = null;
    if (layer) layer.getContainer().hidden = false;
  }

  /** The visible feature nearest to a point of the window, if one is within `reach` pixels. */
  pick(x, y, reach) {
    let nearest = null;
    for (const tile of this.#shown?.getContainer().querySelectorAll("svg") ?? []) {
      const box = tile.getBoundingClientRect();
      const margin = reach + SYMBOL_RADIUS_PX;
      if (x < box.left - margin || x > box.right + margin || y < box.top - margin || y > box.bottom + margin) continue;
      const scale = box.width / tile.viewBox.baseVal.width;
      const point = L.point(x - box.left, y - box.top).divideBy(scale);
      for (const element of tile.firstChild.children) {
        const feature = drawn.get(element);
        const away = awayPx(feature, point, scale);
        if (away < (nearest?.away ?? reach) && getComputedStyle(element).display !== "none")
          nearest = { ...feature, away };
      }
    }
    return nearest;
  }
}
