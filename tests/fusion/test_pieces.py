"""A line is cut where its colour or the certainty of its lane changes, so that no stretch is averaged away."""

from dataclasses import replace

import numpy as np
import pytest

from b2fmap.drive import LINE_COLOURS
from b2fmap.fusion.consensus import find_consensus
from b2fmap.fusion.lines import fuse_lines
from b2fmap.pipeline import owned
from b2fmap.pipeline.build import excerpts_by_tile
from b2fmap.pipeline.joining import join_pieces
from b2fmap.pipeline.window import assemble
from b2fmap.simulation import NO_MISTAKES, plain_road, simulate_fleet

ROAD = plain_road(300, lanes=1)


def lines_after(edit):
    """The whole lines of a small fleet with exact poses, once `edit` has changed its scene."""
    blocks = excerpts_by_tile(simulate_fleet(ROAD, 3, gnss_m=0.02, sensing=NO_MISTAKES))
    pieces = []
    for tile, excerpts in blocks.items():
        if scene := assemble(tile, excerpts, 150.0):
            scene = edit(scene, lambda points, tile=tile: ROAD.frame.to_local(tile.frame().to_geodetic(points))[:, 0])
            lines, _, _ = fuse_lines(scene, find_consensus(scene))
            pieces += [piece for line in lines for piece in owned.lines(tile, line)]
    return [line for line, _ in join_pieces(pieces)]


def extents(lines):
    return np.array([ROAD.frame.to_local(line.coordinates())[[0, -1], 0] for line in lines])


def test_an_uncertain_stretch_keeps_its_flag_and_its_sigma():
    def edit(scene, east_of):
        uncertain = np.abs(east_of(scene.tracks.points) - 150) < 30
        sigma_m = np.where(uncertain[:, None], 1.8, scene.tracks.sigma_m)
        return replace(scene, tracks=replace(scene.tracks, lane_uncertain=uncertain, sigma_m=sigma_m))

    lines = lines_after(edit)
    uncertain = [line for line in lines if line.lane_uncertain]
    assert extents(uncertain) == pytest.approx(np.array([[120, 180]] * 2), abs=8)
    assert all(line.sigma_m > 1.6 if line.lane_uncertain else line.sigma_m < 0.4 for line in lines)


def test_colour_is_that_of_most_witnesses():
    def edit(scene, east_of):
        drive = scene.tracks.drive[np.round(scene.controls.row).astype(int)]
        colour = np.where(drive == 0, LINE_COLOURS.index("blue"), LINE_COLOURS.index("yellow"))
        return replace(scene, controls=replace(scene.controls, colour=colour))

    assert {line.colour for line in lines_after(edit)} == {"yellow"}
