"""Cutting and joining splines so that what meets shares two control points, and so a point and a tangent."""

import numpy as np

from b2fmap.arrays import Floats, dot
from b2fmap.geometry.basis import evaluate
from b2fmap.geometry.spline import Spline


def _pulled_on_to(curve: Spline, points: Floats, free: slice, guess_u: Floats) -> Floats:
    """Move some control points sideways until their spline follows the curve.

    Control points lie off a bend by an amount that depends on their spacing, which a splice changes.
    """
    points, at = points.copy(), np.arange(len(points))[free] - 0.5
    for _ in range(4):
        here = evaluate(points, at)
        guess_u = curve.refine_projection(here, guess_u)
        gap, tangent = curve.at(guess_u) - here, curve.tangent(guess_u)
        points[free] += gap - dot(gap, tangent)[:, None] * tangent
    return points


def resampled(spline: Spline, start_m: float, stop_m: float, spacing_m: float) -> Spline:
    """The same curve between two distances along it, on evenly spaced control points."""
    spans = max(round((stop_m - start_m) / spacing_m), 1)
    u = spline.parameter_at(start_m + (np.arange(spans) + 0.5) * (stop_m - start_m) / spans)
    ends_u = spline.parameter_at(np.array([start_m, stop_m]))
    targets, ends = spline.at(u), spline.at(ends_u)
    points = np.vstack([ends[0], targets, ends[1]])
    for _ in range(6):
        points[[0, -1]] = 2 * ends - points[[1, -2]]
        points[1:-1] += targets - evaluate(points, np.arange(spans) + 0.5)
    points[[0, -1]] = 2 * ends - points[[1, -2]]
    return Spline(points, evaluate(spline.covariances, np.concatenate([ends_u[:1], u, ends_u[1:]])))


def branch(trunk: Spline, knot: int, other: Spline, other_u: float) -> Spline | None:
    """A spline that leaves the trunk at a knot and goes on as `other`, which passes there near `other_u`.

    Its first two control points are the trunk's. None if `other` goes no further.
    """
    joint = trunk.points[knot : knot + 2]
    middle = joint.mean(axis=0, keepdims=True)
    u = other.refine_projection(middle, other.refine_projection(middle, np.array([other_u])))
    joint_m = float(other.distance_at(u)[0] + dot(middle - other.at(u), other.tangent(u))[0])
    step_m, other_step_m = float(np.linalg.norm(joint[1] - joint[0])), other.length_m / other.spans
    second_m, mean_step_m = joint_m + step_m / 2, (step_m + other_step_m) / 2
    inner_m = other.distance_at(np.arange(other.spans) + 0.5)  # where all but the outermost control points act
    # The spacing changes over a few spans, since a sudden change cannot follow a bend.
    first = min(int(np.searchsorted(inner_m, second_m + 4 * mean_step_m)), other.spans - 1)
    room_m = inner_m[first] - second_m
    if room_m < min(step_m, other_step_m) / 4:
        if other.length_m < second_m + 0.25:
            return None
        points = np.vstack([joint, 2 * other.at(np.array([float(other.spans)])) - joint[1]])
        return Spline(points, np.concatenate([trunk.covariances[knot : knot + 2], other.covariances[-1:]]))
    steps = np.geomspace(max(step_m, 1e-3), other_step_m, max(round(room_m / mean_step_m), 1) + 2)[1:-1]
    new_u = other.parameter_at(second_m + np.cumsum(steps)[:-1] * room_m / steps.sum())
    points = np.vstack([joint, other.at(new_u), other.points[first + 1 :]])
    covariances = [
        trunk.covariances[knot : knot + 2],
        evaluate(other.covariances, new_u),
        other.covariances[first + 1 :],
    ]
    # The far end stays as it is, since something may share it.
    return Spline(_pulled_on_to(other, points, slice(2, 2 + len(new_u)), new_u), np.concatenate(covariances))


def extended(trunk: Spline, knot: int, other: Spline, other_u: float) -> Spline:
    """The trunk up to a knot, and `other` from there. The trunk as it is, if `other` goes no further."""
    onward = branch(trunk, knot, other, other_u)
    if onward is None:
        return trunk
    points = np.vstack([trunk.points[:knot], onward.points])
    return Spline(points, np.concatenate([trunk.covariances[:knot], onward.covariances]))
