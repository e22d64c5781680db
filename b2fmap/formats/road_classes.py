"""Whether a lane is of a town street, a country road or a motorway. No vehicle reports that, so it is inferred."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from b2fmap.arrays import Floats, Mask, groups
from b2fmap.features import Lane
from b2fmap.formats.road_map import RoadMap
from b2fmap.geometry.geodesy import to_ecef

RoadClass = Literal["town", "rural", "motorway"]


@dataclass(frozen=True)
class ClassSettings:
    rural_kmh: float = 70.0  # towns allow 50 or 60
    motorway_kmh: float = 80.0  # with a neighbouring lane; lorries keep to about this
    single_lane_motorway_kmh: float = 105.0  # where only one lane is mapped; country roads allow up to 100
    speed_reach_m: float = 2000.0  # along the lanes, how far a usual speed speaks for lanes without one
    unbroken_m: float = 2000.0  # with no speed known: no town has several lanes so far without a junction
    ramp_m: float = 500.0  # so far, slower lanes that lead on to or off a motorway belong to it


CLASSES = ClassSettings()


def road_classes(map: RoadMap) -> dict[Lane, RoadClass]:
    if not map.lanes:
        return {}
    at_grade = _at_grade(map)
    graph = _lane_graph(map, at_grade)
    speed_kmh = _speeds_kmh(map, graph)
    abreast = _among(map, [*map.right_neighbours, *map.right_neighbours.values()])

    motorway = speed_kmh >= np.where(abreast, CLASSES.motorway_kmh, CLASSES.single_lane_motorway_kmh)
    motorway |= np.isnan(speed_kmh) & _unbroken(map, graph, abreast)
    motorway &= ~at_grade
    if motorway.any():
        sources = np.flatnonzero(motorway)
        for direction in (graph, graph.T):
            motorway |= np.isfinite(dijkstra(direction, indices=sources, min_only=True, limit=CLASSES.ramp_m))
    rural = speed_kmh >= CLASSES.rural_kmh
    return {
        lane: "motorway" if is_motorway else "rural" if is_rural else "town"
        for lane, is_motorway, is_rural in zip(map.lanes, motorway, rural)
    }


def _among(map: RoadMap, lanes: Iterable[Lane]) -> Mask:
    chosen = set(lanes)
    return np.array([lane in chosen for lane in map.lanes])


def _at_grade(map: RoadMap) -> Mask:
    """The lanes with what no motorway has: a stop line, a crosswalk or a turn."""
    marked = [lane for features in (map.stop_lines, map.crosswalks) for one in features for lane in map.lanes_of(one)]
    return _among(map, marked + [lane for lane in map.lanes if lane.turn in ("left", "right")])


def _lane_graph(map: RoadMap, barred: Mask) -> csr_array:
    """Metres from each lane to its successors and neighbours."""
    index = {lane: number for number, lane in enumerate(map.lanes)}
    lengths_m = map.lengths_m
    steps = [(a, b, (lengths_m[a] + lengths_m[b]) / 2) for a in map.lanes for b in map.successors[a]]
    for left, right in map.right_neighbours.items():
        steps += [(left, right, left.width_m), (right, left, left.width_m)]
    steps = [(a, b, metres) for a, b, metres in steps if not barred[index[a]] and not barred[index[b]]]
    starts = np.array([index[a] for a, _, _ in steps], np.int32)
    ends = np.array([index[b] for _, b, _ in steps], np.int32)
    return csr_array(([metres for _, _, metres in steps], (starts, ends)), shape=(len(index), len(index)), dtype=float)


def _speeds_kmh(map: RoadMap, graph: csr_array) -> Floats:
    """The nearest usual speed, or else the limit, or else NaN.

    Between two stop lines there is often no usual speed. A limit then counts for no more than the traffic beyond them.
    """
    near = _nearest_usual_kmh(map, graph)
    beyond = _nearest_usual_kmh(map, _lane_graph(map, barred=np.zeros(len(map.lanes), bool)))
    limits = np.array([lane.speed_limit_kmh for lane in map.lanes], float)
    return np.where(np.isnan(near), np.where(beyond < limits, beyond, limits), near)


def _nearest_usual_kmh(map: RoadMap, graph: csr_array) -> Floats:
    usual = np.array([lane.usual_speed_kmh for lane in map.lanes], float)
    known = np.flatnonzero(~np.isnan(usual))
    if not len(known):
        return usual
    distances_m, _, nearest = dijkstra(
        graph, directed=False, indices=known, return_predecessors=True, min_only=True, limit=CLASSES.speed_reach_m
    )
    return np.where(np.isfinite(distances_m), usual[np.maximum(nearest, 0)], np.nan)


def _unbroken(map: RoadMap, graph: csr_array, abreast: Mask) -> Mask:
    """The lanes of carriageways that keep several lanes for a long way."""
    chosen = np.flatnonzero(abreast)
    _, carriageways = connected_components(graph[chosen][:, chosen], directed=False)
    found = np.zeros(len(abreast), bool)
    for members in groups(carriageways):
        points = to_ecef(np.concatenate([map.lanes[index].centre[[0, -1]] for index in chosen[members]]))
        found[chosen[members]] = np.linalg.norm(np.ptp(points, axis=0)) >= CLASSES.unbroken_m
    return found
