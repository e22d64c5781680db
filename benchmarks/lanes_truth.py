"""The lanes of a map against those of a simulated road, whose routes are the true centre lines.

Neither figure depends on where lanes are cut. Lanes are compared metre by metre. For connections, gates are set on
the true lanes, clear of all splits and merges. A connection is a pair of gates such that driving on from the first,
with no lane change, reaches the second next.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, Ints, Mask, dot, left_of, unit
from b2fmap.simulation import Road, SimulatedDrive
from b2fmap.simulation.paths import resample

MATCH_M = 0.75  # sideways, between a lane's centre and the true one
ALIKE = np.cos(np.radians(25))
GATE_EVERY_M = 25
GATE_CLEAR_M = 12
SAME_ROUTE_M = 0.04
OTHER_LANE_M = 2.8
FIT_M = 30.0  # the map's own error of position is taken as constant over about this distance

Pairs = set[tuple[int, int]]


@dataclass(frozen=True)
class Tally:
    found: int = 0
    right: int = 0  # of those found
    wanted: int = 0
    met: int = 0  # of those wanted

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(astuple(self), astuple(other))))

    @property
    def precision(self) -> float:
        return self.right / self.found if self.found else 1.0

    @property
    def recall(self) -> float:
        return self.met / self.wanted if self.wanted else 1.0


@dataclass(frozen=True)
class Verdict:
    lanes: Tally  # in metres
    connections: Tally
    branches: Tally  # only the connections through a split or a merge
    against_traffic: int  # successors that turn back, or that run against the true lane which they lie on
    between_levels: int  # successors with a step in height, or from a road to one that only crosses it


class _Samples:
    """Polylines, seen from above, as a point every metre."""

    def __init__(self, lines: Sequence[Floats]) -> None:
        even = [resample(line) for line in lines]
        self.line = np.repeat(np.arange(len(even)), [len(line) for line in even])
        self.points = np.concatenate(even)[:, :2]
        self.heights_m = np.concatenate(even)[:, 2]
        self.ahead = unit(np.concatenate([np.gradient(line[:, :2], axis=0) for line in even]))

    def beside(self, points: Floats, ahead: Floats, within_m: float) -> tuple[Ints, Ints, Floats]:
        """Pairs of one of the points and a sample abreast of it that runs its way, and how far apart they are."""
        near = cKDTree(points).sparse_distance_matrix(cKDTree(self.points), within_m + 1, output_type="ndarray")
        point = near["i"]
        own = near["j"]
        gaps = self.points[own] - points[point]
        heading = unit(ahead[point] + self.ahead[own])
        aside_m = np.abs(dot(gaps, left_of(heading)))
        fits = (aside_m < within_m) & (np.abs(dot(gaps, heading)) < 0.8) & (dot(ahead[point], self.ahead[own]) > ALIKE)
        return point[fits], own[fits], aside_m[fits]

    def near(self, other: "_Samples", within_m: float, sign: int = 1) -> Mask:
        return np.isin(np.arange(len(self.line)), other.beside(self.points, sign * self.ahead, within_m)[0])


def _map_error(road: Road, drives: Sequence[SimulatedDrive], lines: list[Floats], at: _Samples) -> Floats:
    """How far the map lies off at some samples, going by its lines. The drives' mean error is the first guess."""

    def weights(to: _Samples, points: Floats, ahead: Floats) -> Floats:
        apart = np.linalg.norm(to.points[::5, None] - points, axis=2) / FIT_M
        return np.exp(-(apart**2) / 2) * (to.ahead[::5] @ ahead.T) ** 8  # a bridge errs apart from the road below

    def spread(values: Floats, over: _Samples) -> Floats:
        poses = np.hstack([over.points, 10 * over.ahead])
        return values[cKDTree(poses[::5]).query(poses)[1]]

    true = [road.frame.to_local(drive.true_positions)[:, :2] for drive in drives]
    errors = np.concatenate([road.frame.to_local(d.poses.position)[:, :2] - t for d, t in zip(drives, true)])
    poses = np.concatenate(true), unit(np.concatenate([np.gradient(each, axis=0) for each in true]))

    def guess(over: _Samples) -> Floats:
        weight = weights(over, *poses) + 1e-30
        return weight @ errors / weight.sum(axis=1, keepdims=True)

    if not lines:
        return spread(guess(at), at)
    mapped = _Samples(lines)
    truth = _Samples([line.points for line in road.lines])
    points = mapped.points[::5]
    first_guess = guess(mapped)
    nearest = cKDTree(truth.points).query(points - first_guess)[1]
    normals = left_of(truth.ahead[nearest])
    off_m = dot(points - truth.points[nearest], normals)
    sound = np.abs(off_m - dot(first_guess, normals)) < 1.5
    weight = weights(at, points, mapped.ahead[::5]) * sound
    prior = 0.3
    information = np.einsum("an,ni,nj->aij", weight, normals, normals, optimize=True) + prior * np.eye(2)
    evidence = (weight * off_m) @ normals + prior * guess(at)
    return spread(np.linalg.solve(information, evidence[..., None])[..., 0], at)


def _gates(routes: _Samples) -> Ints:
    point, other, aside_m = routes.beside(routes.points, routes.ahead, OTHER_LANE_M)
    unclear = np.isin(np.arange(len(routes.line)), point[aside_m > SAME_ROUTE_M])
    unclear[np.flatnonzero(np.diff(routes.line, prepend=-1, append=-1)) - 1] = unclear[0] = True
    free = ~maximum_filter1d(unclear, 2 * GATE_CLEAR_M + 1)
    tree = cKDTree(routes.points)
    gates = []
    for index in np.flatnonzero(free):
        if free[index]:
            gates.append(index)
            near = np.array(tree.query_ball_point(routes.points[index], GATE_EVERY_M))
            lane = np.isin(routes.line[near], routes.line[other[point == index]])
            free[near[lane & (routes.ahead[near] @ routes.ahead[index] > 0)]] = False
    return np.array(gates)


def _connections(samples: _Samples, jumps: Pairs, gates: tuple[Floats, Floats], within_m: float) -> Pairs:
    """`jumps` are the steps between samples other than those along each line."""
    following = defaultdict(list)
    for a, b in [*jumps, *((i, i + 1) for i in np.flatnonzero(np.diff(samples.line) == 0).tolist())]:
        following[a].append(b)
    gate, sample, _ = samples.beside(*gates, within_m)
    gate_at = dict(zip(sample.tolist(), gate.tolist()))
    pairs = set()
    for start in set(gate.tolist()):
        frontier = sample[gate == start].tolist()
        seen = set(frontier)
        while frontier:
            for onward in set(following[frontier.pop()]) - seen:
                seen.add(onward)
                if onward in gate_at:
                    pairs.add((start, gate_at[onward]))
                else:
                    frontier.append(onward)
    return pairs


def _true_connections(routes: _Samples, gates: tuple[Floats, Floats]) -> Pairs:
    """Where two routes are one, a vehicle may carry on along either."""
    a, b, _ = routes.beside(routes.points, routes.ahead, SAME_ROUTE_M)
    onward = dot(routes.points[b] - routes.points[a], routes.ahead[a]) >= 0
    onward &= dot(routes.ahead[a], routes.ahead[b]) > np.cos(np.radians(4))
    return _connections(routes, set(zip(a[onward].tolist(), b[onward].tolist())), gates, MATCH_M)


def _branching(pairs: Pairs) -> Pairs:
    leaving = Counter(a for a, _ in pairs)
    arriving = Counter(b for _, b in pairs)
    return {(a, b) for a, b in pairs if leaving[a] > 1 or arriving[b] > 1}


def _tally(found: Pairs, true: Pairs, wanted: Pairs, among: Pairs) -> Tally:
    return Tally(len(found & among), len(found & true & among), len(wanted & among), len(wanted & found & among))


def judge_lanes(road: Road, drives: Sequence[SimulatedDrive], map: dict[str, Any], driven: Sequence[int]) -> Verdict:
    """Recall counts the routes whose indices are in `driven`, and precision all."""
    shapes = {kind: [f for f in map["features"] if f["properties"]["kind"] == kind] for kind in ("lane", "lane_line")}
    centres, lines = ([road.frame.to_local(f["geometry"]["coordinates"]) for f in each] for each in shapes.values())
    lanes = _Samples(centres)
    routes = _Samples(road.routes)
    wanted = _Samples([road.routes[i] for i in driven])
    lanes.points = lanes.points - _map_error(road, drives, lines, lanes)

    point, other, _ = wanted.beside(wanted.points, wanted.ahead, SAME_ROUTE_M)
    once = ~np.isin(np.arange(len(wanted.line)), point[wanted.line[other] < wanted.line[point]])
    right = lanes.near(routes, MATCH_M)
    met = wanted.near(lanes, MATCH_M)[once]

    index = {lane["id"]: i for i, lane in enumerate(shapes["lane"])}
    links = [(i, index[id]) for i, lane in enumerate(shapes["lane"]) for id in lane["properties"]["successors"]]
    jumps = [(np.searchsorted(lanes.line, a, "right") - 1, np.searchsorted(lanes.line, b)) for a, b in links]
    places = _gates(routes)
    gates = routes.points[places], routes.ahead[places]
    found = _connections(lanes, {(int(a), int(b)) for a, b in jumps}, gates, 2 * MATCH_M)
    true = _true_connections(routes, gates)
    due = _true_connections(wanted, gates)

    oncoming = lanes.near(routes, 2 * MATCH_M, -1) & ~lanes.near(routes, 2 * MATCH_M)
    steps_m = [abs(centres[a][-1, 2] - centres[b][0, 2]) for a, b in links]
    crossing = [(a, b) for a, b in found - true if abs(gates[1][a] @ gates[1][b]) < ALIKE]
    heights_m = routes.heights_m[places]
    return Verdict(
        lanes=Tally(len(right), int(right.sum()), len(met), int(met.sum())),
        connections=_tally(found, true, due, found | true),
        branches=_tally(found, true, due, _branching(found) | _branching(true)),
        against_traffic=sum(bool(oncoming[a] or lanes.ahead[a] @ lanes.ahead[b] < 0) for a, b in jumps),
        between_levels=sum(m > 1 for m in steps_m) + sum(abs(heights_m[a] - heights_m[b]) > 3 for a, b in crossing),
    )
