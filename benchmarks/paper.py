"""The paper's own methods, as literally as it states them: the references that tests and benchmarks compare with."""

import numpy as np
from scipy.interpolate import make_lsq_spline
from scipy.linalg import block_diag
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, groups
from b2fmap.geometry.spline import Spline

_BASIS = np.array([[0.5, -1, 0.5], [0.5, 1, -1], [0, 0, 0.5]])


def _weights(u: float) -> Floats:
    return _BASIS @ [1, u, u * u]


def _h(u: float) -> Floats:
    return np.kron(_weights(u), np.eye(3))


def algorithm_1(first: Spline, second: Spline, m: int = 5, tau: int = 50) -> Spline:
    """Fuse the second spline into the first: grid search, then one triple of control points after another."""
    places = [(i, t / tau) for i in range(first.spans) for t in range(tau)]
    grid = np.array([_h(u) @ first.points[i : i + 3].ravel() for i, u in places])
    measurements: list[list[tuple[float, Floats, Floats]]] = [[] for _ in range(first.spans)]
    for i in range(second.spans):
        for j in range(m):
            z = _h(j / m) @ second.points[i : i + 3].ravel()
            noise = np.tensordot(_weights(j / m), second.covariances[i : i + 3], 1)
            span, u = places[int(np.argmin(np.linalg.norm(grid - z, axis=1)))]
            measurements[span].append((u, z, noise))

    means, covariances = first.points.copy(), first.covariances.copy()
    for i, own in enumerate(measurements):
        matrix = np.linalg.inv(block_diag(*covariances[i : i + 3]))
        vector = matrix @ means[i : i + 3].ravel()
        for u, z, noise in own:
            vector += _h(u).T @ np.linalg.solve(noise, z) / m
            matrix += _h(u).T @ np.linalg.solve(noise, _h(u)) / m
        posterior = np.linalg.inv(matrix)
        means[i : i + 3] = (posterior @ vector).reshape(3, 3)
        covariances[i : i + 3] = [posterior[k : k + 3, k : k + 3] for k in (0, 3, 6)]
    return Spline(means, covariances)


def cluster_and_fit(
    points: Floats, directions: Floats, types: Floats, gap_m: float, knot_m: float
) -> list[tuple[int, Floats]]:
    """The paper's baseline: cluster samples of all lines, and fit a cubic spline to each cluster, unweighted.

    Samples are about a metre apart. Neighbours are of one type, parallel, and within `gap_m` sideways.
    A cluster's samples are put in order by their distance, through it, from one of its far ends.
    """
    a, b = cKDTree(points).query_pairs(1.6, output_type="ndarray").T
    step = points[b] - points[a]
    aside = np.abs(step[:, 0] * directions[a, 1] - step[:, 1] * directions[a, 0])
    near = (aside < gap_m) & (np.abs((directions[a] * directions[b]).sum(axis=1)) > 0.95) & (types[a] == types[b])
    lengths = np.linalg.norm(step[near, :2], axis=1) + 1e-6
    graph = coo_array((lengths, (a[near], b[near])), shape=(len(points),) * 2).tocsr()
    lines = []
    for members in groups(connected_components(graph, directed=False)[1]):
        if len(members) < 20:
            continue
        own = graph[members][:, members]
        along = dijkstra(own, directed=False, indices=int(dijkstra(own, directed=False, indices=0).argmax()))
        order = np.argsort(along)
        inner = np.linspace(0, along.max(), max(round(along.max() / knot_m), 1) + 1)
        curve = make_lsq_spline(along[order], points[members[order]], np.pad(inner, 3, mode="edge"))
        lines.append((int(types[members[0]]), curve(np.arange(0, along.max(), 1.0))))
    return lines
