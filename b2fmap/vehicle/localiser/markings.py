"""A frame's markings beside the map's lines, as one hypothesis sees them."""

import math
from dataclasses import dataclass

import numpy as np

from b2fmap.arrays import Floats, Ints, Table
from b2fmap.compiled import compiled
from b2fmap.drive import LINE_COLOURS, LINE_TYPES
from b2fmap.formats.log_frames import Frame
from b2fmap.vehicle.localiser.hypothesis import CAMERA_SCALE, CAMERA_YAW, HEADING, PAINT_SHIFT, Hypothesis
from b2fmap.vehicle.localiser.settings import CAMERA, HYPOTHESES
from b2fmap.vehicle.localiser.surroundings import LineSegments

# What the lines can tell of a hypothesis: corrections of the camera's place among them, its yaw and its scale.
FORWARD = 0
LEFT = 1
YAW = 2
SCALE = 3
CORRECTIONS = 4

_LEAST_COSINE = 0.35  # lines at more than 70° to the heading are no lane lines of this vehicle
_MOST_PAIRS = 24  # for each point, on average
_ALIKE = 0.8  # the likelihood of a type that is unknown or easily confused, against the same type
_FAMILIES = (
    {"solid", "solid_solid", "solid_dashed", "dashed_solid"},
    {"dashed", "solid_dashed", "dashed_solid"},
    {"curbstone", "road_border"},
)


def _likeness(seen: str, mapped: str) -> float:
    if "unknown" in (seen, mapped):
        return _ALIKE
    if seen == mapped:
        return 1.0
    return _ALIKE if any({seen, mapped} <= family for family in _FAMILIES) else HYPOTHESES.wrong_type


_TYPE_LIKENESS = np.array([[_likeness(seen, mapped) for mapped in LINE_TYPES] for seen in LINE_TYPES])
# Colours are often mistaken at night, so they count half as much as types.
_COLOUR_LIKENESS = np.sqrt([[_likeness(seen, mapped) for mapped in LINE_COLOURS] for seen in LINE_COLOURS])


@dataclass(frozen=True, eq=False)
class Points(Table):
    """The points of a frame that are used."""

    ahead_m: Floats
    left_m: Floats
    type: Ints
    colour: Ints
    sigma_m: Floats  # sideways
    weight: Floats  # in a fit
    vote: Floats  # in the evidence for a hypothesis; a whole marking has one


def usable_points(frame: Frame, noise: float) -> Points:
    """`noise` is the detector's, as a multiple of the usual."""
    ahead_m, left_m, _ = frame.points.T
    usable = (np.abs(ahead_m) < CAMERA.ahead_m) & (np.abs(left_m) < CAMERA.aside_m)
    rows = np.flatnonzero(usable & (frame.confidence >= CAMERA.least_confidence))
    rows = rows[:: len(rows) // CAMERA.most_points + 1]
    marking = frame.marking[rows]
    siblings = np.bincount(marking)[marking]
    whole = min(CAMERA.independent_points, siblings.max(initial=1))  # some cameras give one point for a line
    weight = frame.confidence[rows] * np.minimum(CAMERA.independent_points / siblings, 1)
    return Points(
        ahead_m[rows],
        left_m[rows],
        frame.types[rows],
        frame.colours[rows],
        noise * (CAMERA.near_sigma_m + CAMERA.sigma_per_m * np.abs(ahead_m[rows])),
        weight,
        weight / whole,
    )


@dataclass(frozen=True, eq=False)
class Pairs(Table):
    """Each point with each line that lies beside it."""

    point: Ints
    residual_m: Floats  # from the point to the line, at a right angle to the line and positive to the left
    jacobian: Floats  # (n, CORRECTIONS), how the corrections move the point that way
    variance: Floats  # of the residual, at the true pose
    likeness: Floats  # of type and colour
    map_sigma_m: Floats


def pair_up(hypothesis: Hypothesis, points: Points, lines: LineSegments, reach_m: float) -> Pairs:
    state = hypothesis.state
    east, north = hypothesis.position - state[PAINT_SHIFT] * hypothesis.left
    point, segment, residual_m, jacobian = _beside(
        points.ahead_m,
        points.left_m * (1 + state[CAMERA_SCALE]),
        lines.ends,
        lines.height_m - hypothesis.height_m,
        east,
        north,
        state[HEADING] + state[CAMERA_YAW],
        reach_m,
        CAMERA.ahead_m,
        CAMERA.level_m,
        CAMERA.grade,
    )
    map_sigma_m = lines.sigma_m[segment]
    likeness = _TYPE_LIKENESS[points.type[point], lines.type[segment]]
    likeness *= _COLOUR_LIKENESS[points.colour[point], lines.colour[segment]]
    variance = points.sigma_m[point] ** 2 + (CAMERA.line_share * map_sigma_m) ** 2
    return Pairs(point, residual_m, jacobian, variance, likeness, map_sigma_m)


@compiled
def _beside(
    ahead_m: Floats,
    left_m: Floats,
    ends: Floats,
    above_m: Floats,
    east: float,
    north: float,
    yaw: float,
    reach_m: float,
    view_m: float,
    level_m: float,
    grade: float,
) -> tuple[Ints, Ints, Floats, Floats]:
    """The first four columns of `Pairs`, with the segment second. `above_m` is NaN while the deck is not known."""
    most = _MOST_PAIRS * len(ahead_m)
    points = np.empty(most, np.int64)
    segments = np.empty(most, np.int64)
    residuals = np.empty(most)
    jacobian = np.empty((most, CORRECTIONS))
    cos = math.cos(yaw)
    sin = math.sin(yaw)
    count = 0
    for segment in range(len(ends)):
        x0 = (ends[segment, 0, 0] - east) * cos + (ends[segment, 0, 1] - north) * sin
        y0 = (ends[segment, 0, 1] - north) * cos - (ends[segment, 0, 0] - east) * sin
        x1 = (ends[segment, 1, 0] - east) * cos + (ends[segment, 1, 1] - north) * sin
        y1 = (ends[segment, 1, 1] - north) * cos - (ends[segment, 1, 0] - east) * sin
        if min(x0, x1) > view_m or max(x0, x1) < -view_m or min(y0, y1) > view_m or max(y0, y1) < -view_m:
            continue
        slope = (y1 - y0) / (x1 - x0)
        cosine = 1 / math.sqrt(1 + slope * slope)
        if not cosine > _LEAST_COSINE or abs(above_m[segment]) > level_m + grade * abs(x0 + x1) / 2:
            continue
        for point in range(len(ahead_m)):
            x = ahead_m[point]
            residual = (y0 + slope * (x - x0) - left_m[point]) * cosine
            if min(x0, x1) <= x < max(x0, x1) and abs(residual) < reach_m and count < most:
                points[count] = point
                segments[count] = segment
                residuals[count] = residual
                jacobian[count, FORWARD] = -slope * cosine
                jacobian[count, LEFT] = cosine
                jacobian[count, YAW] = (x + slope * left_m[point]) * cosine
                jacobian[count, SCALE] = left_m[point] * cosine
                count += 1
    return points[:count], segments[:count], residuals[:count], jacobian[:count]
