"""The `fuse` stage: a tile's lines, signs and road changes, from its aligned drives."""

from collections.abc import Iterable, Mapping

import numpy as np

from b2fmap.arrays import Floats, sum_by
from b2fmap.drive import LINE_TYPES
from b2fmap.fusion.consensus import (
    Consensus,
    along_track,
    excess_variance,
    find_consensus,
    misfit_stations,
    with_relative_error,
)
from b2fmap.fusion.lines import fuse_lines
from b2fmap.fusion.signs import fuse_signs
from b2fmap.geometry.grid import WorkTile
from b2fmap.lanes.evidence import evidence_of
from b2fmap.pipeline.excerpts import Excerpt
from b2fmap.pipeline.owned import owned_changes, owned_lines, owned_signs
from b2fmap.pipeline.reports import findings, stations_inside
from b2fmap.pipeline.results import DriveFit, TileAlignment, TileFusion
from b2fmap.pipeline.window import aligned, assemble
from b2fmap.scene.stations import STATION_STEP_M
from b2fmap.scene.tables import Scene, nearest_row

FUSION_HALO_M = 150.0  # enough for support, types and changes to be judged alike on both sides of a border
SIGHT_M = 60.0


def _fits(tile: WorkTile, scene: Scene, shift: Floats, consensus: Consensus) -> tuple[DriveFit, ...]:
    inside, drive, count = stations_inside(tile, scene), scene.tracks.drive, len(scene.drives)
    rows = nearest_row(scene.segments.row)
    compared_m = scene.segments.length_m * (consensus.agreeing > 0) * inside[rows]
    tracks = sum_by(drive, np.column_stack([inside, inside * np.linalg.norm(shift[:, :2], axis=1)]), count)
    lines = sum_by(drive[rows], np.column_stack([compared_m, compared_m * np.abs(consensus.error_m)]), count)
    return tuple(
        DriveFit(name, stations * STATION_STEP_M, moved / stations, length_m, error / max(length_m, 1e-9))
        for name, (stations, moved), (length_m, error) in zip(scene.drives, tracks.tolist(), lines.tolist())
        if stations
    )


def fuse_tile(tile: WorkTile, excerpts: Iterable[Excerpt], alignments: Mapping[WorkTile, TileAlignment]) -> TileFusion:
    used = {c.drive for window in tile.block() if window in alignments for c in alignments[window].corrections}
    scene = assemble(tile, (excerpt for excerpt in excerpts if excerpt.drive in used), FUSION_HALO_M)
    if scene is None or tile.outside_m(tile.frame().to_geodetic(scene.tracks.points)).min() > SIGHT_M:
        return TileFusion()
    scene, shift = aligned(tile, scene, alignments)
    if not len(scene.tracks):
        return TileFusion()

    consensus = find_consensus(scene)
    misfit = misfit_stations(scene, consensus)
    found = findings(tile, scene, misfit=misfit)
    if misfit.all():
        return TileFusion(findings=found)
    everything = scene
    if misfit.any():
        scene, shift = scene.only(~misfit), shift[~misfit]
        consensus = find_consensus(scene)
    excess = excess_variance(scene, consensus)
    poor = excess > 3 * along_track(scene, scene.segments.variance, np.ones(len(scene.segments), bool)) + 0.1**2
    scene = with_relative_error(scene, excess)
    if poor.any():
        consensus = find_consensus(scene)
    lines, line_changes, outdated = fuse_lines(scene, consensus)
    signs, sign_changes = fuse_signs(scene)
    doubtful = misfit.copy()
    doubtful[~misfit] = outdated

    changes = [part for change in line_changes for part in owned_changes(tile, change, "line", LINE_TYPES)]
    changes += [part for change in sign_changes for part in owned_changes(tile, change, "sign", scene.sign_types)]
    return TileFusion(
        lines=tuple(piece for line in lines for piece in owned_lines(tile, line)),
        signs=tuple(owned for sign in signs for owned in owned_signs(tile, scene, sign)),
        changes=tuple(changes),
        fits=_fits(tile, scene, shift, consensus),
        findings=found + findings(tile, scene, poor_fit=poor, outdated=outdated),
        evidence=evidence_of(everything, doubtful, lines),
    )
