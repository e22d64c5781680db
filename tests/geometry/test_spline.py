import numpy as np
import pytest
import shapely
from scipy.interpolate import BSpline
from scipy.spatial import cKDTree

from b2fmap.features import spline_coordinates
from b2fmap.geometry.basis import evaluate
from b2fmap.geometry.geodesy import LocalFrame
from b2fmap.geometry.splice import branch, resampled
from b2fmap.geometry.spline import Spline
from tests.support.curves import circle, dense, distance_m, of_points


@pytest.fixture(params=range(3))
def winding(request):
    rng = np.random.default_rng(request.param)
    return of_points(np.cumsum(rng.normal([4, 0, 0], [0.5, 1.2, 0.2], (12, 3)), axis=0))


def test_the_curve_is_scipys_uniform_quadratic(winding):
    reference, u = BSpline(np.arange(-2, 13), winding.points, 2), np.linspace(0, 10, 101)
    assert winding.at(u) == pytest.approx(reference(u))
    assert evaluate(winding.points, u) == pytest.approx(reference(u))
    assert winding.velocity(u) == pytest.approx(reference(u, 1))
    assert winding[::-1].at(10 - u) == pytest.approx(reference(u))


def test_a_points_covariance_is_the_blend_of_its_control_points(winding):
    covariances = np.arange(1, 13)[:, None, None] * np.diag([1.0, 2.0, 3.0])
    u = np.linspace(0, 10, 21)
    assert Spline(winding.points, covariances).covariance_at(u) == pytest.approx(evaluate(covariances, u))


def test_projection_finds_the_nearest_turn_of_a_spiral():
    angle = np.arange(0, 20, 0.2)
    spiral = of_points(np.column_stack([np.cos(angle), np.sin(angle), 0 * angle]) * (10 + angle / 3)[:, None])
    points = np.random.default_rng(0).uniform(-25, 25, (300, 3)) * [1, 1, 0]
    found_m = np.linalg.norm(spiral.at(spiral.project(points)) - points, axis=1)
    nearest_m, _ = cKDTree(spiral.at(np.arange(0, spiral.spans, 0.01))).query(points)
    assert found_m == pytest.approx(nearest_m, abs=0.05)


def test_projection_finds_the_foot_of_the_perpendicular(winding):
    u = np.linspace(0.1, 9.9, 50)
    aside = 0.4 * np.cross(winding.tangent(u), [0, 0, 1])
    assert winding.project(winding.at(u) + aside) == pytest.approx(u, abs=1e-3)


def test_fewer_than_three_control_points_are_refused():
    with pytest.raises(ValueError, match="at least 3 control points"):
        of_points(np.zeros((2, 3)))


def test_a_published_polyline_is_within_a_centimetre(winding):
    frame = LocalFrame((179.9998, 60, 100))
    polyline = shapely.LineString(frame.to_local(spline_coordinates(frame.to_geodetic(winding.points))))
    assert shapely.distance(polyline, shapely.points(dense(winding))).max() < 0.01


@pytest.mark.parametrize("spacing_m", [2.0, 5.0])
def test_resampling_keeps_the_curve_and_cuts_exactly(spacing_m):
    ring = circle(20, 0.8)
    part = resampled(ring, 10, 70, spacing_m)
    assert distance_m(dense(part), ring).max() < 0.015
    assert ring.distance_at(ring.project(dense(part)[[0, -1]])) == pytest.approx([10, 70], abs=0.02)


@pytest.mark.parametrize("spacing_m", [2.0, 3.0, 6.0])
def test_a_splice_of_unlike_densities_stays_on_a_bend(spacing_m):
    trunk, other = circle(20, 0.3), circle(20, 0.5, start_rad=1.0, spacing_m=spacing_m)
    onward = branch(trunk, trunk.spans, other, other.project(dense(trunk)[-1:])[0])
    assert np.array_equal(onward.points[:2], trunk.points[-2:])
    assert np.abs(np.linalg.norm(dense(onward), axis=1) - 20).max() < 0.04
    assert dense(onward)[-1] == pytest.approx(dense(other)[-1])
