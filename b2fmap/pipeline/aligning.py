"""The `align` stage: a correction for each station of a tile's drives."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from b2fmap.alignment.align import Alignment, align
from b2fmap.alignment.landmarks import blind_to_signs
from b2fmap.alignment.moving import estimated
from b2fmap.alignment.settings import LEVELS, ROUNDS, VEHICLES
from b2fmap.arrays import Floats, Mask, groups, norm
from b2fmap.geometry.grid import WorkTile
from b2fmap.pipeline.blending import blend_weight
from b2fmap.pipeline.excerpts import ALIGNMENT_HALO_M, Excerpt
from b2fmap.pipeline.passes import Passes, choose_passes
from b2fmap.pipeline.reports import findings, stations_inside
from b2fmap.pipeline.results import Correction, DriveFit, TileAlignment
from b2fmap.pipeline.window import Window
from b2fmap.scene.stations import STATION_STEP_M
from b2fmap.scene.tables import Scene, Tracks

LARGE_SHIFT_SIGMAS = 3 * np.sqrt(2)  # three sigmas in each of two axes
LARGE_SHIFT_LEEWAY_M = 0.5  # for the map's own error
_STEP_M = 2.0**-12  # corrections are stored in steps that pack well: a quarter of a millimetre
_STEP_RAD = 2.0**-16  # and a millimetre at 60 m


def _stepped(values: Floats, step: float) -> Floats:
    return (np.rint(values / step) * step).astype(np.float32)


def _corrections(tile: WorkTile, scene: Scene, alignment: Alignment, blind: Mask) -> tuple[Correction, ...]:
    frame, tracks, corrections = tile.frame(), scene.tracks, alignment.corrections
    positions = frame.to_geodetic(tracks.points)
    to_frame = frame.rotations_from_enu(positions)
    shift_enu = _stepped(np.einsum("nji,nj->ni", to_frame, corrections.shift), _STEP_M)
    rotation_enu = _stepped(np.einsum("nji,nj->ni", to_frame, corrections.rotation), _STEP_RAD)
    blended = np.flatnonzero(blend_weight(tile, positions) > 0)
    return tuple(
        Correction(
            drive=scene.drives[tracks.drive[rows[0]]],
            station=tracks.number[rows],
            shift_enu=shift_enu[rows],
            rotation_enu=rotation_enu[rows],
            sigma_m=_stepped(alignment.sigma_m[rows], _STEP_M),
            lane_uncertain=alignment.lane_uncertain[rows],
            lateral_scale=float(corrections.lateral_scale[rows[0]]),
            blind_to_signs=bool(blind[rows[0]]),
        )
        for rows in (blended[members] for members in groups(tracks.drive[blended]))
    )


def _fits(tile: WorkTile, passes: Passes, alignment: Alignment) -> tuple[DriveFit, ...]:
    scene = passes.scene

    def length_m(tracks: Tracks, stations: Mask) -> Floats:
        return STATION_STEP_M * np.bincount(tracks.drive, stations & stations_inside(tile, tracks), len(scene.drives))

    registered_m = length_m(passes.tracks, passes.registered)
    calibrated_m = length_m(scene.tracks, alignment.calibrated)
    scale = np.ones(len(scene.drives))
    scale[scene.tracks.drive] = 1 / (1 + alignment.corrections.lateral_scale)
    return tuple(
        DriveFit(scene.drives[i], registered_m=registered_m[i], calibrated_m=calibrated_m[i], lateral_scale=scale[i])
        for i in np.flatnonzero(registered_m)
    )


def align_tile(tile: WorkTile, excerpts: Sequence[Excerpt]) -> TileAlignment:
    if all(excerpt.tile != tile.key for excerpt in excerpts):
        return TileAlignment()
    window = Window(tile, excerpts, ALIGNMENT_HALO_M)
    own = [excerpt for excerpt in window.excerpts if excerpt.tile == tile.key]
    passes, found = choose_passes(window)
    scene = passes.scene
    alignment = align(scene, passes.crowd)
    corrections = alignment.corrections
    blind = blind_to_signs(estimated(scene, corrections), ROUNDS.wide.sign_gate_m)

    found += [finding for excerpt in own for finding in excerpt.findings]
    found += findings(
        tile, replace(scene, tracks=passes.tracks), surplus=passes.surplus, wrong_clock=~passes.tracks.dated
    )
    allowed_m = LARGE_SHIFT_SIGMAS * scene.tracks.sigma_m[:, 0] + LARGE_SHIFT_LEEWAY_M
    found += findings(
        tile,
        scene,
        large_shift=norm(corrections.shift[:, :2]) > allowed_m,
        height_offset=np.abs(corrections.shift[:, 2]) > LEVELS.datum_m,
        understated_sigma=alignment.understated,
        wide_or_narrow_camera=np.abs(corrections.lateral_scale) > VEHICLES.faulty_scale,
        blind_detector=blind,
        lane_uncertain=alignment.lane_uncertain,
    )
    return TileAlignment(_corrections(tile, scene, alignment, blind), _fits(tile, passes, alignment), tuple(found))
