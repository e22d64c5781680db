"""The `fuse` stage: a tile's lines, landmarks and road changes, from its aligned drives."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from b2fmap.arrays import Floats, norm
from b2fmap.fusion.consensus import Consensus, find_consensus, misfit_stations, with_relative_error
from b2fmap.fusion.junctions import fuse_junction_features
from b2fmap.fusion.lines import fuse_lines
from b2fmap.fusion.signs import fuse_signs
from b2fmap.geometry.grid import WorkTile
from b2fmap.lanes.evidence import evidence_of, speed_signs_of
from b2fmap.pipeline import owned
from b2fmap.pipeline.blending import aligned
from b2fmap.pipeline.excerpts import Excerpt
from b2fmap.pipeline.reports import findings, stations_inside
from b2fmap.pipeline.results import DriveFit, TileAlignment, TileFusion
from b2fmap.pipeline.window import assemble
from b2fmap.scene.stations import STATION_STEP_M
from b2fmap.scene.tables import JUNCTION_KINDS, Scene, nearest_row

FUSION_HALO_M = 150.0  # enough for support, types and changes to be judged alike on both sides of a border
SIGHT_M = 60.0  # no drive that stays further from the tile saw anything in it


def _fits(tile: WorkTile, scene: Scene, shift: Floats, consensus: Consensus) -> Iterator[DriveFit]:
    inside = stations_inside(tile, scene.tracks)
    drive = scene.tracks.drive
    count = len(scene.drives)
    stations = np.bincount(drive, inside, count)
    shift_m = np.bincount(drive, inside * norm(shift[:, :2]), count) / np.maximum(stations, 1)
    rows = nearest_row(scene.segments.row)
    length_m = scene.segments.length_m * (consensus.agreeing > 0) * inside[rows]
    compared_m = np.bincount(drive[rows], length_m, count)
    error_m = np.bincount(drive[rows], length_m * np.abs(consensus.error_m), count) / np.maximum(compared_m, 1e-9)
    for index in np.flatnonzero(stations):
        yield DriveFit(
            scene.drives[index],
            used_m=float(stations[index]) * STATION_STEP_M,
            shift_m=float(shift_m[index]),
            compared_m=float(compared_m[index]),
            relative_error_m=float(error_m[index]),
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
        scene = scene.only(~misfit)
        shift = shift[~misfit]
        consensus = find_consensus(scene)
    scene, poor = with_relative_error(scene, consensus)
    if poor.any():
        consensus = find_consensus(scene)
    lines, line_changes, outdated = fuse_lines(scene, consensus)
    doubtful = misfit.copy()
    doubtful[~misfit] = outdated

    changes = list(owned.line_changes(tile, line_changes))
    signs, sign_changes = fuse_signs(scene)
    changes += owned.landmark_changes(tile, sign_changes, "sign", scene.sign_types)
    junction = {}
    for kind in JUNCTION_KINDS:
        junction[kind], junction_changes = fuse_junction_features(scene, kind)
        changes += owned.landmark_changes(tile, junction_changes, kind, JUNCTION_KINDS)
    stop_line_ends = [stop_line.points for stop_line in junction["stop_line"]]
    return TileFusion(
        lines=tuple(piece for line in lines for piece in owned.lines(tile, line)),
        signs=tuple(owned.signs(tile, scene, signs)),
        stop_lines=tuple(owned.stop_lines(tile, scene, junction["stop_line"])),
        crosswalks=tuple(owned.crosswalks(tile, scene, junction["crosswalk"])),
        traffic_lights=tuple(owned.lights(tile, scene, junction["traffic_light"])),
        changes=tuple(changes),
        fits=tuple(_fits(tile, scene, shift, consensus)),
        findings=found + findings(tile, scene, poor_fit=poor, outdated=outdated),
        evidence=evidence_of(everything, doubtful, lines, speed_signs_of(scene, signs), stop_line_ends),
    )
