"""The limits that speed signs post on the sections beside them, and the speed that vehicles usually drive.

`limits.py` hands a posted limit on to the lanes that follow.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, dot, groups, left_of, norm, unit
from b2fmap.geometry.rays import cast_rays
from b2fmap.lanes.boundaries import LEFT, RIGHT
from b2fmap.lanes.corridors import Corridors
from b2fmap.lanes.evidence import Evidence, SpeedSign
from b2fmap.lanes.polylines import NONE, segments_between
from b2fmap.lanes.sections import Section
from b2fmap.lanes.settings import EDGE, GRAPH, SPEED, WIDTH
from b2fmap.scene.tables import label_runs

_KMH_PER_M_S = 3.6


class Posting(NamedTuple):
    place: float  # a fractional row of the corridors
    limit_kmh: float | None  # that starts there


def _served_places(corridors: Corridors, sign: SpeedSign) -> list[float]:
    """Abeam of a sign, on the nearest lane whose traffic saw it and on the rest of that carriageway."""
    nearest = int(norm(sign.seen_from - sign.point).argmin())
    forward = sign.forward[nearest]
    normal = left_of(sign.forward[sign.forward @ forward > 0].sum(axis=0))
    witness_m = float((sign.seen_from[nearest] - sign.point)[:2] @ normal)
    origin = np.append(sign.point[:2] + witness_m * normal, sign.seen_from[nearest, 2])

    near = np.flatnonzero(norm(corridors.centre - origin) < SPEED.carriageway_m + EDGE.step_m)
    segments = segments_between(corridors.centre[near], label_runs(corridors.centreline[near], near))
    hits = cast_rays(origin[None], normal[None], segments, SPEED.carriageway_m, GRAPH.level_m, GRAPH.abreast_deg)
    rows = near[segments.line[hits.segment]]
    same_way = corridors.normals[rows] @ normal > 0
    witnessed = same_way & (np.abs(hits.offset_m) < WIDTH.narrowest_m)
    if not witnessed.any():
        return []

    def joined(right: int) -> bool:
        """Whether a lane and the next one to its left are on one carriageway, though nobody drove one between."""
        left = right + 1
        if not (same_way[right] and same_way[left]):
            return False
        overlap = hits.offset_m[left] - hits.offset_m[right] < WIDTH.narrowest_m
        edges = ([LEFT, RIGHT], [rows[right], rows[left]])
        dashed_between = (corridors.may_cross[edges] & (corridors.boundary[edges] != NONE)).all()
        return bool(overlap or dashed_between or corridors.neighbour[LEFT, rows[right]] != NONE)

    carriageway = np.cumsum([0, *(not joined(right) for right in range(len(hits) - 1))])
    own = carriageway[np.where(witnessed, np.abs(hits.offset_m), np.inf).argmin()]
    return (rows + hits.fraction)[carriageway == own].tolist()


def postings_of(corridors: Corridors, signs: tuple[SpeedSign, ...]) -> list[Posting]:
    return [Posting(place, sign.limit_kmh) for sign in signs for place in _served_places(corridors, sign)]


def posted_limits(sections: list[Section], turns: list[str | None], postings: list[Posting]) -> dict[int, float | None]:
    """By index, the limits of the sections that start at a sign or just after it.

    Those just after it are for the sake of a neighbouring tile, which may keep the very first. A sign in a junction
    counts from the junction's end if it is near that end, and else not at all.
    """
    starting_at = defaultdict(list)
    for index, section in enumerate(sections):
        starting_at[section.head].append(index)
    firsts = [section.first for section in sections]
    limits_kmh = {}
    sign_m: dict[int, float] = {}  # how far back the sign stands that each section has; the last one counts

    def post(index: int, limit_kmh: float | None, since_m: float, left_junction: bool) -> None:
        """`since_m` is how far the section starts after the sign."""
        section = sections[index]
        if since_m > GRAPH.slack_m or (turns[index] and left_junction):
            return
        until_m = since_m + (section.last - section.first) * EDGE.step_m
        mostly_after = since_m + until_m > 0
        if mostly_after and not turns[index] and since_m < sign_m.get(index, np.inf):
            limits_kmh[index] = limit_kmh
            sign_m[index] = since_m
        for following in starting_at[section.tail]:
            post(following, limit_kmh, until_m, not turns[index])

    for place, limit_kmh in postings:
        index = int(np.searchsorted(firsts, place, "right")) - 1
        post(index, limit_kmh, (sections[index].first - place) * EDGE.step_m, False)
    return limits_kmh


def _poses(points: Floats, normals: Floats) -> Floats:
    """So that those close together are in one lane and run one way."""
    return np.column_stack([points[:, :2], points[:, 2], WIDTH.usual_m * normals])


def usual_speeds_kmh(corridors: Corridors, sections: list[Section], evidence: Evidence) -> list[float | None]:
    """Of each section, the median of its vehicles' median speeds. None unless enough of them drove it."""
    speeds: list[float | None] = [None] * len(sections)
    stations = np.flatnonzero(np.isfinite(evidence.speed_m_s) & ~evidence.doubtful)
    if len(np.unique(evidence.vehicle[stations])) < SPEED.least_vehicles:
        return speeds
    tree = cKDTree(_poses(corridors.centre, corridors.normals), balanced_tree=False, compact_nodes=False)
    # A speed is that of the step to the next station.
    start, end = (evidence.points[stations + step].astype(float) for step in (0, 1))
    forwards = dot(unit(end - start)[:, :2], evidence.forward[stations].astype(float)) > 0
    steps = _poses((start + end) / 2, left_of(end - start))
    distance_m, row = tree.query(steps, distance_upper_bound=WIDTH.narrowest_m)
    on_lane = np.isfinite(distance_m) & forwards
    stations = stations[on_lane]
    section = np.searchsorted([round(each.first) for each in sections], row[on_lane], "right") - 1
    for members in groups(section):
        own = stations[members]
        by_vehicle = [np.sort(evidence.speed_m_s[own[rows]]) for rows in groups(evidence.vehicle[own])]
        # Drives that name no vehicle may be those of any other, so they are never what makes a crowd.
        if len(by_vehicle) - (evidence.vehicle[own].min() == NONE) >= SPEED.least_vehicles:
            speed_kmh = _KMH_PER_M_S * np.median([float(each[len(each) // 2]) for each in by_vehicle])
            speeds[section[members[0]]] = SPEED.step_kmh * round(speed_kmh / SPEED.step_kmh)
    return speeds
