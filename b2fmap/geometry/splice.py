"""Cutting and joining splines so that what meets shares two control points, and so a point and a tangent."""

import math

import numpy as np

from b2fmap.arrays import Floats, dot
from b2fmap.compiled import compiled
from b2fmap.geometry.spline import Spline, curve, plain

_PROJECTION_ROUNDS = 4  # each takes three quarters off what a spline is still off the curve
_INTERPOLATION_ROUNDS = 6  # each halves it at least
_TRANSITION_SPANS = 4  # a splice changes the spacing over this many, since a sudden change cannot follow a bend
_SHORTEST_BRANCH_M = 0.25


def _fitted_to(shape: Spline, points: Floats, free: slice, guess_u: Floats) -> Floats:
    """Move some control points sideways until their spline follows a shape.

    Control points lie off a bend by an amount that depends on their spacing, which a splice changes.
    """
    points = plain(points)
    own_u = np.arange(len(points))[free] - 0.5
    for _ in range(_PROJECTION_ROUNDS):
        here = curve(points, own_u)
        guess_u = shape.refine_projection(here, guess_u)
        gap = shape.at(guess_u) - here
        tangent = shape.tangent(guess_u)
        points[free] += gap - dot(gap, tangent)[:, None] * tangent
    return points


@compiled
def _through(targets: Floats) -> Floats:
    """Control points whose spline starts, passes the middle of each span, and ends near these points (n, 3)."""
    points = targets.copy()
    for round in range(_INTERPOLATION_ROUNDS + 1):
        for k in range(3):
            points[0, k] = 2 * targets[0, k] - points[1, k]
            points[-1, k] = 2 * targets[-1, k] - points[-2, k]
            previous = points[0, k]
            for i in range(1, len(points) - 1 if round < _INTERPOLATION_ROUNDS else 0):
                middle = (previous + 6 * points[i, k] + points[i + 1, k]) / 8
                previous = points[i, k]
                points[i, k] += targets[i, k] - middle
    return points


def resampled(spline: Spline, start_m: float, stop_m: float, spacing_m: float) -> Spline:
    """The same curve between two distances along it, on evenly spaced control points."""
    spans = max(round((stop_m - start_m) / spacing_m), 1)
    shares = np.clip((np.arange(spans + 2) - 0.5) / spans, 0, 1)
    u = spline.parameter_at(start_m + shares * (stop_m - start_m))
    return Spline(_through(spline.at(u)), spline.covariance_at(u))


def branch(trunk: Spline, knot: int, other: Spline, other_u: float) -> Spline | None:
    """A spline that leaves the trunk at a knot and goes on as `other`, which passes there near `other_u`.

    Its first two control points are the trunk's. None if `other` goes no further.
    """
    joint = trunk.points[knot : knot + 2]
    joint_covariances = trunk.covariances[knot : knot + 2]
    middle = (joint[:1] + joint[1:]) / 2
    u = other.refine_projection(middle, other.refine_projection(middle, np.array([other_u])))
    joint_m = float(other.distance_at(u)[0] + dot(middle - other.at(u), other.tangent(u))[0])
    step_m = max(math.dist(*joint), 1e-3)
    other_step_m = other.length_m / other.spans
    mean_step_m = (step_m + other_step_m) / 2
    second_m = joint_m + step_m / 2  # where on `other` the joint's second control point acts
    inner_m = other.distance_at(np.arange(other.spans) + 0.5)  # where all but its outermost control points act
    first_kept = min(int(inner_m.searchsorted(second_m + _TRANSITION_SPANS * mean_step_m)), other.spans - 1)
    room_m = inner_m[first_kept] - second_m
    if room_m < min(step_m, other_step_m) / 4:
        if other.length_m < second_m + _SHORTEST_BRANCH_M:
            return None
        points = np.vstack([joint, 2 * other.at(np.array([float(other.spans)])) - joint[1]])
        return Spline(points, np.concatenate([joint_covariances, other.covariances[-1:]]))
    count = max(round(room_m / mean_step_m), 1)
    steps = (other_step_m / step_m) ** (np.arange(1, count + 1) / (count + 1))
    new_u = other.parameter_at(second_m + steps.cumsum()[:-1] * room_m / steps.sum())
    points = np.concatenate([joint, other.at(new_u), other.points[first_kept + 1 :]])
    covariances = np.concatenate([joint_covariances, other.covariance_at(new_u), other.covariances[first_kept + 1 :]])
    # The far end stays as it is, since something may share it.
    return Spline(_fitted_to(other, points, slice(2, 2 + len(new_u)), new_u), covariances)


def extended(trunk: Spline, knot: int, other: Spline, other_u: float) -> Spline:
    """The trunk up to a knot, and `other` from there. The trunk as it is, if `other` goes no further."""
    onward = branch(trunk, knot, other, other_u)
    if onward is None:
        return trunk
    points = np.vstack([trunk.points[:knot], onward.points])
    return Spline(points, np.concatenate([trunk.covariances[:knot], onward.covariances]))
