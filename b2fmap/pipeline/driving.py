"""The part of a drive on which the vehicle drove: without its standstills, and its rides on ferries and trains.

What is left out becomes a hole in the poses, which `stations_of` bridges only if it is short and straight.
"""

from dataclasses import dataclass, replace
from itertools import compress, pairwise
from typing import TypeVar

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, Mask, arc_length, norm, runs, sum_by
from b2fmap.drive import Crosswalk, Drive, Line, Poses, Sign, StopLine, TrafficLight
from b2fmap.geometry.geodesy import to_ecef
from b2fmap.pipeline.results import Finding, bbox_of
from b2fmap.scene.stations import SETTINGS, moving_poses


@dataclass(frozen=True)
class DrivingSettings:
    mean_s: float = 5.0  # positions are averaged over this time: less than any lap, and enough to calm a receiver
    slow_m_s: float = 1.2  # the mean of a standing receiver wanders more slowly than this
    wander_m: float = 20.0  # and where it is faster, it gets no further than this
    standstill_s: float = 30.0  # a shorter stop leaves too little wander to matter
    creep_m: float = 10.0  # a slow vehicle that gets further than this, and directly, is in a queue
    detour: float = 1.5  # path over progress; beyond it, slow motion is wander or shunting
    parked_s: float = 180.0  # longer than a red light: what the camera reports meanwhile is the same over and over
    unmarked_m: float = 1000.0  # a camera that sees lines elsewhere and none for this long is not on a road
    crossing_m: float = 150.0  # the same from one standstill to the next, as on a river ferry; more than a junction
    stray_share: float = 0.1  # lines this short against the blind stretches on both sides are false detections


DRIVING = DrivingSettings()
_DETAILS = {
    "standing": "Left out: the vehicle stood here for minutes.",
    "carried": "Left out: its camera saw no line for so long that it may have been on a ferry or a train.",
}
Span = tuple[int, int]  # start and stop of some poses
Sighting = TypeVar("Sighting", Line, Sign, StopLine, Crosswalk, TrafficLight)


def _arriving(points: Floats, standing: Floats) -> int:
    """How many of some points come before the first that lies within the scatter of a standing vehicle's."""
    place = standing.mean(axis=0)
    near = norm(points - place) < SETTINGS.standstill_m + 2 * norm(standing - place).mean()
    return int(near.argmax())


def _slow_spans(t: Floats, points: Floats) -> list[Span]:
    _, firsts, block = np.unique((t - t[0]) // DRIVING.mean_s, return_index=True, return_inverse=True)
    if len(firsts) < 2:
        return []
    counts = np.bincount(block)
    means = sum_by(block, points - points[0], len(firsts)) / counts[:, None]
    speed_m_s = norm(np.diff(means, axis=0)) / np.diff(np.bincount(block, t) / counts)
    # The median passes over a receiver's jumps, and keeps the moment at which the vehicle drives off.
    width = round(DRIVING.standstill_s / DRIVING.mean_s) + 1
    slow = median_filter(speed_m_s, width, mode="mirror") < DRIVING.slow_m_s
    for first, last in runs(~slow) if slow.any() else []:
        slow[first:last] = norm(means[first : last + 1] - means[first]).max() < DRIVING.wander_m
    stops = np.append(firsts[1:], len(t))
    blocks = np.split(points, firsts[1:]) if slow.any() else []
    spans = []
    for first, last in runs(slow):
        # The vehicle still moves in the first block, and moves again in the last.
        start = firsts[first] + _arriving(blocks[first], blocks[first + 1])
        stop = stops[last] - _arriving(blocks[last][::-1], blocks[last - 1])
        if stop > start and t[stop - 1] - t[start] >= DRIVING.standstill_s:
            spans.append((int(start), int(stop)))
    return spans


def _standstills(t: Floats, points: Floats) -> list[Span]:
    standstills = []
    for start, stop in _slow_spans(t, points):
        own = points[start:stop]
        progress_m = np.linalg.norm(own[-1] - own[0])
        if progress_m < DRIVING.creep_m or arc_length(own[moving_poses(own)])[-1] > DRIVING.detour * progress_m:
            standstills.append((start, stop))
    return standstills


def _beside_lines(t: Floats, points: Floats, lines: tuple[Line, ...]) -> Mask:
    """At which poses the vehicle was beside a line that it saw."""
    first_s, last_s = np.sort(np.reshape([line.t for line in lines if line.t], (-1, 2))).T
    begun = np.bincount(np.maximum(np.searchsorted(t, first_s, "right") - 1, 0), minlength=len(t))
    ended = np.bincount(np.searchsorted(t, last_s) + 1, minlength=len(t))[: len(t)]
    beside = np.cumsum(begun - ended) > 0
    if undated := [line.control_points for line in lines if not line.t]:
        distance_m, _ = cKDTree(to_ecef(np.concatenate(undated))).query(points, distance_upper_bound=SETTINGS.sight_m)
        beside |= np.isfinite(distance_m)
    return beside


def _rides(t: Floats, points: Floats, lines: tuple[Line, ...], standstills: list[Span]) -> list[Span]:
    """Where the vehicle may have been carried. A drive without lines cannot tell."""
    if not lines:
        return []
    steps_m = norm(np.diff(points, axis=0, prepend=points[:1]))
    for start, stop in standstills:
        steps_m[start:stop] = 0
    along_m = np.cumsum(steps_m)

    def length_m(start: int, stop: int) -> float:
        return float(along_m[stop - 1] - along_m[start])

    blind = ~_beside_lines(t, points, lines)
    for before, after in pairwise(runs(blind)):
        (_, start), (stop, _) = before, after
        shortest_m = min(length_m(*before), length_m(*after), DRIVING.unmarked_m)
        blind[start:stop] = length_m(start, stop) < DRIVING.stray_share * shortest_m
    rides = [span for span in runs(blind) if length_m(*span) > DRIVING.unmarked_m]
    for start, stop in rides:
        blind[start:stop] = False
    for (_, start), (stop, _) in pairwise(standstills):
        if start < stop and blind[start:stop].all() and length_m(start, stop) > DRIVING.crossing_m:
            rides.append((start, stop))
    return rides


def _place(sighting: Sighting) -> Floats:
    if isinstance(sighting, Line):
        return sighting.control_points[[0, len(sighting.control_points) // 2, -1]]
    if isinstance(sighting, Sign | TrafficLight):
        return sighting.position[None]
    return sighting.ends if isinstance(sighting, StopLine) else sighting.corners


def _without_sightings(drive: Drive, points: Floats, spans: list[Span]) -> Drive:
    """Without what it saw only during these poses. What has no time goes if all of it is in sight of them."""
    t = drive.poses.t
    left_out = np.zeros(len(t), bool)
    for start, stop in spans:
        left_out[start:stop] = True
    kept_so_far = np.append(0, np.cumsum(~left_out))
    tree = cKDTree(points[left_out])

    def kept(sightings: tuple[Sighting, ...]) -> tuple[Sighting, ...]:
        times = np.array([np.broadcast_to(np.nan if each.t is None else each.t, 2) for each in sightings])
        first, last = np.searchsorted(t, np.sort(times.reshape(-1, 2))).clip(max=len(t) - 1).T
        keep = kept_so_far[last + 1] > kept_so_far[first]
        for index in np.flatnonzero([each.t is None for each in sightings]):
            distance_m, _ = tree.query(to_ecef(_place(sightings[index])))
            keep[index] = distance_m.max() > SETTINGS.sight_m
        return tuple(compress(sightings, keep))

    return replace(
        drive,
        lines=kept(drive.lines),
        signs=kept(drive.signs),
        stop_lines=drive.stop_lines and kept(drive.stop_lines),
        crosswalks=drive.crosswalks and kept(drive.crosswalks),
        traffic_lights=drive.traffic_lights and kept(drive.traffic_lights),
    )


def _without_poses(poses: Poses, spans: list[Span]) -> Poses:
    kept = np.ones(len(poses.t), bool)
    for start, stop in spans:
        kept[start:stop] = False
    kept[0] |= not kept.any()  # a drive is filed under the tiles of its poses
    quaternions = None if poses.quaternion_wxyz is None else poses.quaternion_wxyz[kept]
    return Poses(poses.t[kept], poses.position[kept], quaternions, poses.sigma[kept])


def driven_part(drive: Drive) -> tuple[Drive, tuple[Finding, ...]]:
    """The drive without what is no driving, and a finding for each long stretch that it lost."""
    t = drive.poses.t
    points = to_ecef(drive.poses.position)
    standstills = _standstills(t, points)
    rides = _rides(t, points, drive.lines, standstills)
    if not standstills and not rides:
        return drive, ()
    parked = [(start, stop) for start, stop in standstills if t[stop - 1] - t[start] > DRIVING.parked_s]
    findings = tuple(
        Finding(
            drive.id,
            reason,
            _DETAILS[reason],
            t=(float(t[start]), float(t[stop - 1])),
            bbox=bbox_of(drive.poses.position[start:stop]),
            length_m=float(arc_length(points[start:stop])[-1]) if reason == "carried" else 0.0,
        )
        for reason, spans in (("standing", parked), ("carried", rides))
        for start, stop in spans
    )
    if findings:
        drive = _without_sightings(drive, points, parked + rides)
    after_arrival = [(start + 1, stop) for start, stop in standstills]
    return replace(drive, poses=_without_poses(drive.poses, after_arrival + rides)), findings
