"""Splines drawn from formulas, and distances between them."""

import numpy as np

from b2fmap.geometry.spline import Spline


def curve(start_m, stop_m, north=lambda east: 0 * east, spacing_m=4.0, sigma_m=0.1):
    """A line that runs east from start to stop."""
    spans = round((stop_m - start_m) / spacing_m)
    east = start_m + (np.arange(spans + 2) - 0.5) * (stop_m - start_m) / spans
    return of_points(np.column_stack([east, north(east), 0 * east]), sigma_m)


def circle(radius_m, turns, start_rad=0.0, spacing_m=3.0):
    angles = start_rad + np.arange(0, 2 * np.pi * turns, spacing_m / radius_m)
    outside_m = radius_m + spacing_m**2 / (8 * radius_m)
    return of_points(outside_m * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]))


def of_points(points, sigma_m=0.1):
    return Spline(points, np.tile(sigma_m**2 * np.eye(3), (len(points), 1, 1)))


def dense(spline):
    return spline.at(spline.spaced(0.25))


def distance_m(points, *splines):
    return np.min([np.linalg.norm(points - s.at(s.project(points)), axis=1) for s in splines], axis=0)
