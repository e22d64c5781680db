"""A line stays one line wherever it passes the corner at which four work tiles meet on the antimeridian."""

import numpy as np
import pytest

from b2fmap.arrays import arc_length, runs
from b2fmap.features import LaneLine, content_id
from b2fmap.geometry.basis import evaluate
from b2fmap.geometry.geodesy import LocalFrame
from b2fmap.geometry.grid import WorkTile, tile_keys
from b2fmap.pipeline.joining import join_pieces
from b2fmap.pipeline.line_borders import stitch_lines
from b2fmap.pipeline.owned import OVERLAP_M
from b2fmap.pipeline.results import TileFusion
from tests.support.map_checks import sharpest_turn_deg

CORNER = LocalFrame([180, -16.8, 0])
TILES = [WorkTile(int(key)) for key in tile_keys(CORNER.to_geodetic([(e, n, 0) for e in (-9, 9) for n in (-9, 9)]))]


def own_pieces(tile, points):
    """What a tile keeps of its window's fit of a line."""
    near = tile.outside_m(CORNER.to_geodetic(evaluate(points, np.arange(2 * len(points) - 3) / 2))) < OVERLAP_M
    parts = [CORNER.to_geodetic(points[a : b + 2]) for a, b in runs(near[:-1:2] | near[1::2] | near[2::2])]
    return tuple(
        LaneLine(content_id("solid", part), "solid", part, np.tile(0.01 * np.eye(3), (len(part), 1, 1)), 1, 0.5, 0.0)
        for part in parts
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_line_that_clips_a_corner_is_one_line(seed):
    rng = np.random.default_rng(seed)
    for _ in range(30):
        direction = np.exp(1j * rng.uniform(0, 2 * np.pi))
        passes_at = complex(*rng.normal(0, 4, 2))
        curvature = rng.choice([0, 1 / 80])
        spacing_m = rng.choice([3, 6])
        fusions = {}
        for tile in TILES:  # each window puts its control points elsewhere
            along_m = np.arange(-60 + rng.uniform(0, spacing_m), 60, spacing_m)
            plane = passes_at + direction * (along_m + 0.5j * curvature * along_m**2)
            points = np.column_stack([plane.real, plane.imag, 0 * along_m])
            fusions[tile] = TileFusion(lines=own_pieces(tile, points[:: rng.choice([-1, 1])]))
        lines = [line for line, _ in join_pieces(piece for tile in TILES for piece in stitch_lines(tile, fusions))]
        assert len(lines) == 1
        polyline = CORNER.to_local(lines[0].coordinates())
        assert 95 < arc_length(polyline)[-1] < 130
        assert sharpest_turn_deg(polyline) < 5
