"""The row that makes tiles from the database, beside PostGIS. Neither side keeps anything but database pages."""

import re
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from b2fmap.arrays import Floats
from b2fmap.server.layers import DETAIL_ZOOM, MAP_LAYERS
from b2fmap.server.store.database import Store, column
from b2fmap.server.store.spatialite import blob_positions
from b2fmap.server.tiles.map_tiles import render_map_tile
from b2fmap.server.xyz import BUFFER, EXTENT, MAX_ZOOM, Tile
from benchmarks.speed.bench import Bench, Row
from benchmarks.speed.postgis import PostGIS
from tests.support.stores import tile_of

ZOOMS = range(DETAIL_ZOOM, MAX_ZOOM + 1)
PLACES = 100
ROUNDS = 5

_LAYER = """coalesce((SELECT ST_AsMVT(features, '{name}', {extent}, 'geom', 'id') FROM (
    SELECT id, kind, {fields}, ST_AsMVTGeom(geom, ST_TileEnvelope($1, $2, $3), {extent}, {buffer}) AS geom
    FROM {name} WHERE geom && ST_TileEnvelope($1, $2, $3, margin => {buffer}.0 / {extent})
) AS features WHERE geom IS NOT NULL), '')"""
# Planned once. Only the tile's length comes back, so that psql spends no time on its bytes.
_PREPARED = """
SET plan_cache_mode = force_generic_plan;
PREPARE tile(int, int, int) AS
    SELECT length({layers}), 1000 * extract(epoch FROM clock_timestamp() - statement_timestamp());
\\timing on
"""


def tiles_on_the_road(path: Path) -> list[Tile]:
    """The tiles of every zoom over some seeded vertices of the map, by zoom."""
    with Store(path) as store, store.read() as db:
        vertices = np.vstack([blob_positions(blob) for blob in column(db, "SELECT geometry FROM line_pieces")])
    places = np.random.default_rng(0).choice(vertices, PLACES)
    return [Tile(*tile_of(place, zoom)) for zoom in ZOOMS for place in places]


def _postgis_costs(postgis: PostGIS, tiles: list[Tile]) -> Floats:
    """For each tile: its bytes, the milliseconds inside the server, and those until its client has the answer."""
    layers = []
    for layer in MAP_LAYERS:
        fields = ", ".join(f'"{field.name}"' for field in layer.fields)
        query = _LAYER.format(name=layer.table, fields=fields, extent=EXTENT, buffer=BUFFER)
        layers.append(f"CASE WHEN $1 < {layer.min_zoom} THEN '' ELSE {query} END")
    queries = "".join(f"EXECUTE tile{tuple(tile)};\n" for tile in tiles)
    output = postgis.sql(_PREPARED.format(layers=" || ".join(layers)) + queries)
    return np.array(re.findall(r"(\d+)\|(\S+)\nTime: (\S+) ms", output), float)


def _own_costs(path: Path, tiles: list[Tile]) -> Floats:
    """For each tile: its bytes, and the milliseconds that it takes."""
    costs = []
    with Store(path) as store:
        for tile in tiles:
            started = time.perf_counter()
            with store.connection() as db:
                size = len(render_map_tile(db, tile))
            costs.append((size, 1000 * (time.perf_counter() - started)))
    return np.array(costs)


def uncached(bench: Bench) -> Iterator[Row]:
    store = bench.built(bench.drives).store
    tiles = tiles_on_the_road(store)
    rounds = [np.hstack([_own_costs(store, tiles), _postgis_costs(bench.postgis, tiles)]) for _ in range(ROUNDS)]
    our_bytes, ours, their_bytes, inside, theirs = np.min(rounds, axis=0).reshape(len(ZOOMS), PLACES, -1).mean(axis=1).T
    shown = ", ".join(f"z{ZOOMS[i]} {ours[i]:.2f} against {theirs[i]:.2f}" for i in range(0, len(ZOOMS), 2))
    yield Row(
        f"an uncached tile, zooms {ZOOMS[0]} to {ZOOMS[-1]}",
        "no slower than PostGIS `ST_AsMVT`",
        f"{min(ours / theirs):.2f} to {max(ours / theirs):.2f} of its time, or {min(ours / inside):.2f} to"
        f" {max(ours / inside):.2f} by the clock inside its server. In ms: {shown}."
        f" The mean tile has {our_bytes.mean() / 1000:.1f} kB against {their_bytes.mean() / 1000:.1f} kB",
        max(ours / theirs) <= 1,
    )
