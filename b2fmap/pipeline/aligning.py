"""The `align` stage: a correction for each station of a tile's drives."""

from collections.abc import Iterable

import numpy as np

from b2fmap.alignment.align import align
from b2fmap.alignment.settings import LEVELS
from b2fmap.arrays import groups
from b2fmap.geometry.grid import WorkTile
from b2fmap.pipeline.excerpts import ALIGNMENT_HALO_M, Excerpt
from b2fmap.pipeline.reports import findings
from b2fmap.pipeline.results import Correction, TileAlignment
from b2fmap.pipeline.selection import copies, surplus
from b2fmap.pipeline.window import assemble, blend_weight


def align_tile(tile: WorkTile, excerpts: Iterable[Excerpt]) -> TileAlignment:
    excerpts = list(excerpts)
    own = sorted((excerpt for excerpt in excerpts if excerpt.tile == tile.key), key=lambda excerpt: excerpt.drive)
    scene = assemble(tile, excerpts, ALIGNMENT_HALO_M) if own else None
    if scene is None:
        return TileAlignment()
    found = [finding for excerpt in own for finding in excerpt.findings]
    for reason, left_out in (("duplicate", copies), ("surplus", surplus)):
        stations = left_out(scene)
        found += findings(tile, scene, **{reason: stations})
        scene = scene.only(~stations)

    motion, sigma_m = align(scene)
    frame, tracks = tile.frame(), scene.tracks
    far = np.linalg.norm(motion.shift[:, :2], axis=1) > 3 * np.sqrt(2) * tracks.sigma_m[:, 0] + 0.5
    found += findings(tile, scene, large_shift=far, height_offset=np.abs(motion.shift[:, 2]) > LEVELS.datum_m)
    positions = frame.to_geodetic(tracks.points)
    to_frame = frame.rotations_from_enu(positions)
    shift, turn = (np.einsum("nji,nj->ni", to_frame, vectors) for vectors in (motion.shift, motion.rotation))
    blended = np.flatnonzero(blend_weight(tile, positions) > 0)
    corrections = [
        Correction(
            scene.drives[tracks.drive[rows[0]]],
            tracks.number[rows],
            shift[rows],
            turn[rows],
            motion.lateral_scale[rows],
            sigma_m[rows],
        )
        for rows in (blended[members] for members in groups(tracks.drive[blended]))
    ]
    return TileAlignment(tuple(corrections), findings=tuple(found))
