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
    motorway_kmh: float = 80.0  # as the usual speed, with a neighbouring lane; lorries keep to about this
    certain_motorway_kmh: float = 105.0  # on any lane, and as a limit too; country roads allow up to 100
    speed_reach_m: float = 2000.0  # along the lanes, how far a usual speed speaks for lanes without one
    unbroken_m: float = 2000.0  # no town has several lanes so far without a junction or kerbs
    wide_unbroken_m: float = 300.0  # enough for wide lanes with no town's limit: longer than most blocks
    wide_m: float = 3.6  # lanes in town are up to 3.5 m wide
    kerb_share: float = 0.05  # of a motorway's lanes, at most; a barrier is sometimes taken for a kerb
    ramp_m: float = 500.0  # so far, slower lanes that lead on to or off a motorway belong to it


CLASSES = ClassSettings()


def road_classes(map: RoadMap) -> dict[Lane, RoadClass]:
    if not map.lanes:
        return {}
    at_grade = _at_grade(map)
    graph = _lane_graph(map, at_grade)
    usual_kmh = _nearest_usual_kmh(map, graph)
    speed_kmh = np.where(np.isnan(usual_kmh), _likely_limits_kmh(map), usual_kmh)
    abreast = _among(map, [*map.right_neighbours, *map.right_neighbours.values()])

    motorway = speed_kmh >= CLASSES.certain_motorway_kmh
    motorway |= abreast & (usual_kmh >= CLASSES.motorway_kmh)
    motorway |= np.isnan(usual_kmh) & _built_as_motorway(map, graph, abreast)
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


def _likely_limits_kmh(map: RoadMap) -> Floats:
    """Or NaN. A limit counts for no more than the usual speed beyond the next junction."""
    beyond = _nearest_usual_kmh(map, _lane_graph(map, barred=np.zeros(len(map.lanes), bool)))
    limits = np.array([lane.speed_limit_kmh for lane in map.lanes], float)
    return np.where(beyond < limits, beyond, limits)


def _nearest_usual_kmh(map: RoadMap, graph: csr_array) -> Floats:
    usual = np.array([lane.usual_speed_kmh for lane in map.lanes], float)
    known = np.flatnonzero(~np.isnan(usual))
    if not len(known):
        return usual
    distances_m, _, nearest = dijkstra(
        graph, directed=False, indices=known, return_predecessors=True, min_only=True, limit=CLASSES.speed_reach_m
    )
    return np.where(np.isfinite(distances_m), usual[np.maximum(nearest, 0)], np.nan)


def _built_as_motorway(map: RoadMap, graph: csr_array, abreast: Mask) -> Mask:
    """The lanes of carriageways that keep several lanes, and no kerbs, for a long way."""
    chosen = np.flatnonzero(abreast)
    _, carriageways = connected_components(graph[chosen][:, chosen], directed=False)
    found = np.zeros(len(abreast), bool)
    for members in groups(carriageways):
        lanes = [map.lanes[index] for index in chosen[members]]
        lengths_m = [map.lengths_m[lane] for lane in lanes]
        kerbed = np.average(["curbstone" in (lane.left.type, lane.right.type) for lane in lanes], weights=lengths_m)
        is_wide = np.average([lane.width_m for lane in lanes], weights=lengths_m) >= CLASSES.wide_m
        is_slow = any(lane.speed_limit_kmh and lane.speed_limit_kmh < CLASSES.rural_kmh for lane in lanes)
        needed_m = CLASSES.wide_unbroken_m if is_wide and not is_slow else CLASSES.unbroken_m
        points = to_ecef(np.concatenate([lane.centre[[0, -1]] for lane in lanes]))
        found[chosen[members]] = kerbed <= CLASSES.kerb_share and np.linalg.norm(np.ptp(points, axis=0)) >= needed_m
    return found
