"""Finding where two lines are one that the passes disagree about.

Support keeps a line that one pass saw and one missed, as detectors miss much. But if the other pass saw a line just
beside it instead, the map would show both, and a lane that is not there.
"""

import numpy as np

from b2fmap.arrays import Ints, Mask, groups, left_of
from b2fmap.fusion.settings import OVERLAP, SUPPORT
from b2fmap.fusion.sightings import Sightings
from b2fmap.geometry.rays import cast_rays
from b2fmap.geometry.segments import MIRRORED, UNKNOWN, segments_of_splines

_TOGETHER_SHARE = 0.1  # lines that one pass saw together on more of their common length are two


def _alike(one: Sightings, other: Sightings) -> bool:
    a, b = (int(np.bincount(each.segments.type).argmax()) for each in (one, other))
    return a in (b, MIRRORED[b]) or UNKNOWN in (a, b)


def _loses(own: Sightings, cells: Ints, rival: Sightings, rival_cells: Ints) -> bool:
    """Whether a stretch that one pass saw gives way to the line beside it."""
    seen = own.seen[cells]
    rival_seen = rival.seen[rival_cells]
    if (seen.sum(), own.seen.sum()) >= (rival_seen.sum(), rival.seen.sum()) or not _alike(own, rival):
        return False
    _, column, rival_column = np.intersect1d(own.passes.visit, rival.passes.visit, return_indices=True)
    seen = seen[:, column]
    rival_seen = rival_seen[:, rival_column]
    together = (seen & rival_seen).any(axis=1)
    instead = seen * rival.missed[rival_cells][:, rival_column] + rival_seen * own.missed[cells][:, column]
    return bool(together.mean() < _TOGETHER_SHARE and instead.max(axis=1, initial=0).mean() > 0.5)


def outdone(evidence: list[Sightings]) -> list[Mask]:
    """For each line, the cells that one pass alone saw, beside a like line that is better supported."""
    result = [np.zeros(len(sightings.seen), bool) for sightings in evidence]
    lone = [np.flatnonzero(sightings.seen.sum(axis=1) == 1) for sightings in evidence]
    if not any(map(len, lone)):
        return result
    u = [own.line.parameter_at((cells + 0.5) * own.cell_m) for own, cells in zip(evidence, lone)]
    points = np.vstack([own.line.at(at) for own, at in zip(evidence, u)])
    normals = left_of(np.vstack([own.line.tangent(at) for own, at in zip(evidence, u)]))
    line = np.repeat(np.arange(len(evidence)), [len(cells) for cells in lone])
    cell = np.concatenate(lone)

    fused = segments_of_splines([sightings.line for sightings in evidence])
    met = cast_rays(points, normals, fused, SUPPORT.rival_m, parallel_deg=OVERLAP.branch_deg)
    met = met[fused.line[met.segment] != line[met.ray]]
    for pair in groups(line[met.ray] * len(evidence) + fused.line[met.segment]):
        rays = met.ray[pair]
        segments = met.segment[pair]
        own = line[rays[0]]
        rival = evidence[fused.line[segments[0]]]
        if _loses(evidence[own], cell[rays], rival, rival.cell_at(rival.line.distance_at(fused.u[segments]))):
            result[own][cell[rays]] = True
    return result
