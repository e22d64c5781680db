import numpy as np
import pytest

from b2fmap.fusion.landmarks import fused_point


def sigmas_of_sixteen(stated_m):
    _, covariance = fused_point(np.zeros((16, 3)), np.tile(np.diag(stated_m) ** 2, (16, 1, 1)), np.ones(16))
    return np.sqrt(np.diag(covariance))


def test_a_detectors_error_averages_out():
    assert sigmas_of_sixteen([1.0, 0.8, 0.8]) == pytest.approx([0.25, 0.2, 0.2], rel=0.03)


def test_the_error_of_late_fixes_does_not():
    assert sigmas_of_sixteen([6.0, 0.8, 0.8]) == pytest.approx([6.0, 0.2, 0.2], rel=0.03)


def test_an_outlier_hardly_moves_the_point():
    points = np.array([[0, 0, 0], [0, 0, 0], [0, 0, 0], [2.5, 0, 0]])
    point, _ = fused_point(points, np.tile(0.2**2 * np.eye(3), (4, 1, 1)), np.ones(4))
    assert np.linalg.norm(point) < 0.1
