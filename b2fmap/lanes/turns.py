"""Which stretches of lane lie in junctions, and which way they turn there.

A junction is where lanes cross on one level, or where they split or merge at a wide angle. A motorway's ramp leaves
at a narrow one, and so makes none.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, Ints, Mask, dot, left_of, norm, runs
from b2fmap.geometry.rays import cast_rays
from b2fmap.lanes.corridors import Corridors
from b2fmap.lanes.polylines import NONE, cosine, leading, segments_between, spans
from b2fmap.lanes.sections import Section
from b2fmap.lanes.settings import EDGE, GRAPH, JUNCTION, WIDTH

_REACH_STEPS = round(JUNCTION.reach_m / EDGE.step_m)
_JOIN_STEPS = round(JUNCTION.join_m / EDGE.step_m)


@dataclass(frozen=True)
class Passage:
    """The rows on which one centreline passes through a junction."""

    first: int
    last: int
    turn: str


def _forks(corridors: Corridors, centrelines: list[Ints]) -> list[list[Ints]]:
    """For each split and each merge, the rows of each of its branches, going away from it."""
    splits: defaultdict[int, list[Ints]] = defaultdict(list)
    merges: defaultdict[int, list[Ints]] = defaultdict(list)
    for nodes, (start, stop) in zip(centrelines, spans(corridors.centreline)):
        rows = np.arange(start, stop)
        splits[int(nodes[0])].append(rows[:_REACH_STEPS])
        merges[int(nodes[-1])].append(rows[::-1][:_REACH_STEPS])
    return [branches for branches in (*splits.values(), *merges.values()) if len(branches) > 1]


def _parting_rows(corridors: Corridors, centrelines: list[Ints]) -> Mask:
    """The rows of branches that part at a wide angle, up to where they have all but finished turning."""
    parting = np.zeros(len(corridors.centre), bool)
    for branches in _forks(corridors, centrelines):
        for one, other in combinations(branches, 2):
            # A branch that ends sooner is taken to go straight on.
            steps = np.arange(max(len(one), len(other)))
            normals = [corridors.normals[rows.take(steps, mode="clip")] for rows in (one, other)]
            angle_deg = np.degrees(np.arccos(np.clip(dot(*normals), -1, 1)))
            if angle_deg.max() > JUNCTION.turn_deg:
                count = leading(angle_deg < JUNCTION.turned_share * angle_deg.max()) + 1
                parting[one[:count]] = True
                parting[other[:count]] = True
    return parting


def _crossing_rows(corridors: Corridors) -> Mask:
    """The rows within a lane's width of where two centrelines cross."""
    centre = corridors.centre
    tree = cKDTree(centre[:, :2], balanced_tree=False, compact_nodes=False)
    one, other = tree.query_pairs(EDGE.step_m * np.sqrt(0.5), output_type="ndarray").T
    crosses = np.abs(dot(corridors.normals[one], corridors.normals[other])) < cosine(JUNCTION.turn_deg)
    crosses &= np.abs(centre[one, 2] - centre[other, 2]) < GRAPH.level_m
    rows = np.concatenate([one[crosses], other[crosses]])[:, None]
    steps = round(WIDTH.usual_m / EDGE.step_m)
    around = np.clip(rows + np.arange(-steps, steps + 1), 0, len(centre) - 1)
    crossing = np.zeros(len(centre), bool)
    crossing[around[corridors.centreline[around] == corridors.centreline[rows]]] = True
    return crossing


def stop_places(corridors: Corridors, stop_lines: Floats) -> Floats:
    """Where lanes have just crossed a stop line of their direction, as fractional rows."""
    if not len(stop_lines):
        return np.zeros(0)
    left, right = np.moveaxis(stop_lines.astype(float), 1, 0)
    forward = left_of(right - left)
    half_m = norm(right - left) / 2
    segments = segments_between(corridors.centre, corridors.centreline)
    hits = cast_rays(
        (left + right) / 2, left_of(forward), segments, half_m.max(), GRAPH.level_m, 2 * GRAPH.parallel_deg
    )
    row = segments.line[hits.segment]
    stops = (np.abs(hits.offset_m) < half_m[hits.ray]) & (dot(left_of(forward)[hits.ray], corridors.normals[row]) > 0)
    return np.minimum(row + hits.fraction + JUNCTION.past_stop_m / EDGE.step_m, row + 1)[stops]


def _passages(corridors: Corridors, start: int, stop: int, marked: Mask, stops: Ints) -> list[Passage]:
    """Those of one centreline. Marked rows grow to the stop line, or else to where the lines resume."""
    marked = marked[start:stop].copy()
    open_road = (corridors.boundary[:, start:stop] == NONE).all(axis=0)
    stops = stops[(stops >= start) & (stops < stop)] - start
    for first, after in runs(marked):
        before = stops[(stops < first) & (stops > first - _REACH_STEPS)]
        earlier = first - before.max() if len(before) else leading(open_road[:first][::-1][:_JOIN_STEPS])
        marked[first - earlier : after + leading(open_road[after:][:_JOIN_STEPS])] = True
    for first, after in runs(~marked):
        if after - first < _JOIN_STEPS and not np.isin(stops, np.arange(first, after + 1)).any():
            marked[first:after] = True

    passages = []
    for first, after in runs(marked):
        turn_deg = corridors.heading_deg[start + after - 1] - corridors.heading_deg[start + first]
        turn = "straight" if abs(turn_deg) < JUNCTION.turn_deg else "left" if turn_deg > 0 else "right"
        passages.append(Passage(start + first, start + after - 1, turn))
    return passages


def passages_of(corridors: Corridors, centrelines: list[Ints], stops: Floats) -> list[Passage]:
    """In order of row."""
    marked = corridors.with_neighbours(_parting_rows(corridors, centrelines) | _crossing_rows(corridors))
    stop_rows = stops.round().astype(np.intp)
    return [
        passage
        for start, stop in spans(corridors.centreline)
        if marked[start:stop].any()
        for passage in _passages(corridors, start, stop, marked, stop_rows)
    ]


def turns_of(corridors: Corridors, sections: list[Section], passages: list[Passage]) -> list[str | None]:
    """Each section has the turn of the passage that its middle lies in."""
    turns = np.full(len(corridors.centre), None, object)
    for passage in passages:
        turns[passage.first : passage.last + 1] = passage.turn
    return [turns[round((section.first + section.last) / 2)] for section in sections]
