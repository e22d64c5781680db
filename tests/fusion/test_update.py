import numpy as np
import pytest
from scipy.linalg import block_diag

from b2fmap.fusion.update import information_update, pseudo_measurements
from b2fmap.geometry.basis import basis
from b2fmap.geometry.spline import Spline
from benchmarks.paper import algorithm_1
from tests.support.curves import curve, dense, distance_m


def fuse(host, guest):
    u = guest.spaced(0.5)
    return information_update(host, pseudo_measurements(guest, u, host, host.project(guest.at(u))))


@pytest.mark.parametrize("spacing_m", [2, 4, 10])
@pytest.mark.parametrize(("sigma_m", "north_m", "variance"), [(0.1, 0.15, 0.005), (0.2, 0.06, 0.008)])
def test_lines_of_any_density_are_weighted_by_their_covariances(spacing_m, sigma_m, north_m, variance):
    fused = fuse(curve(0, 100), curve(0, 100, lambda east: 0 * east + 0.3, spacing_m, sigma_m))
    assert fused.points[6:-6, 1] == pytest.approx(north_m, abs=0.002)
    assert fused.covariances[6:-6, 1, 1] == pytest.approx(variance, rel=0.02)


def test_the_banded_solve_is_the_dense_one():
    rng = np.random.default_rng(1)
    roots = rng.normal(0, 0.2, (9, 3, 3))
    host = Spline(curve(0, 28).points, roots @ roots.swapaxes(1, 2) + 0.01 * np.eye(3))
    guest = Spline(curve(0, 28, np.sin).points, host.covariances[::-1])
    u = guest.spaced(1.0)
    measured = pseudo_measurements(guest, u, host, host.project(guest.at(u)))

    design = np.zeros((len(u), 9))
    np.put_along_axis(design, *basis(measured.u, 9), axis=1)
    h, noise, prior = (
        np.kron(design, np.eye(3)),
        block_diag(*measured.information),
        np.linalg.inv(block_diag(*host.covariances)),
    )
    mean = np.linalg.solve(prior + h.T @ noise @ h, prior @ host.points.ravel() + h.T @ noise @ measured.points.ravel())
    assert information_update(host, measured).points.ravel() == pytest.approx(mean)


def test_it_agrees_with_the_papers_algorithm_1():
    host = curve(0, 80, lambda east: 3 * np.sin(east / 20))
    guest = curve(0, 80, lambda east: 3 * np.sin(east / 20) + 0.3 * np.cos(east / 9))
    ours, theirs = fuse(host, guest), algorithm_1(host, guest)
    assert distance_m(dense(ours), host).max() > 0.13
    assert distance_m(dense(ours)[8:-8], theirs).max() < 0.02
