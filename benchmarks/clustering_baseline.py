"""Clustering with assignment, the association that the paper compares Gibbs sampling with.

Both variants plug into the same `LineFilter` as the sampler: the same priors, births, children, patches, exact
weights and moment matching. The one difference is that the points of a cluster stay together.
"""

import heapq
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from b2fmap.arrays import groups
from b2fmap.vehicle.mapping.association import cluster_the_rest, predictions
from b2fmap.vehicle.mapping.gibbs import log_slot_weights
from b2fmap.vehicle.settings import SLABS

FORBIDDEN = 1e9


def murty(cost, best):
    """The columns of the `best` cheapest assignments of rows to columns, leaving out the hopeless."""
    order, queue, found = count(), [], []

    def push(matrix):
        rows, columns = linear_sum_assignment(matrix)
        heapq.heappush(queue, (matrix[rows, columns].sum(), next(order), columns, matrix))

    push(cost)
    worst = queue[0][0] + 10
    while queue and len(found) < best and queue[0][0] < worst:
        _, _, columns, matrix = heapq.heappop(queue)
        found.append(columns)
        for row, column in enumerate(columns):
            without = matrix.copy()
            without[row, column] = FORBIDDEN
            push(without)
            matrix = matrix.copy()
            matrix[row, np.arange(matrix.shape[1]) != column] = FORBIDDEN
    return found


@dataclass(frozen=True)
class DensityClusters:
    """DBSCAN on a slab's points, and Murty's best assignments of clusters to lines."""

    across_sigmas: float  # the neighbourhood, in the detector's learnt sigma across the road
    along_m: float
    least_points: int
    hypotheses: int = 10

    def clusters(self, scan, noise):
        along = SLABS.step_m * np.sqrt(2 * scan.basis[:, 2]) / self.along_m
        across = scan.offset_m / (self.across_sigmas * np.sqrt(noise * np.median(scan.variance)))
        distance = np.hypot(along - along[:, None], across - across[:, None])
        core = (distance < 1).sum(axis=1) >= self.least_points
        labels = connected_components((distance < 1) & core & core[:, None], directed=False)[1]
        to_core = np.where(core, distance, np.inf)
        return groups(np.where(to_core.min(axis=1) < 1, labels[to_core.argmin(axis=1)], labels))

    def __call__(self, scan, known, births, markings):
        k, clusters = len(known.weight), self.clusters(scan, births.noise[0])
        all_new = np.empty(len(markings), np.int64)
        for cluster in clusters:
            all_new[cluster] = k + cluster.max()

        def hypothesis(pairs):
            labels = all_new.copy()
            for cluster, line in pairs:
                labels[cluster] = line if line < k else labels[cluster]
            return labels

        # Slots are independent, so the cost of a pair is what it changes when all else is new.
        trials = [all_new] + [hypothesis([(cluster, line)]) for cluster in clusters for line in range(k)]
        logs = log_slot_weights(scan, known, births, np.array(trials)).sum(axis=1)
        cost = np.hstack([(logs[0] - logs[1:]).reshape(len(clusters), k), FORBIDDEN * (1 - np.eye(len(clusters)))])
        return np.array([hypothesis(zip(clusters, lines)) for lines in murty(cost, self.hypotheses)])


@dataclass(frozen=True)
class DetectorClusters:
    """The detector's own markings, as in the paper. A slab has many frames, so a line may take many markings."""

    gate_sigmas: float  # on a marking's root mean square error

    def __call__(self, scan, known, births, markings):
        labels = np.full(len(markings), -1)
        error, spread = predictions(scan, known)
        for cluster in groups(markings) if len(known.weight) else ():
            distance = (error[:, cluster] ** 2 / spread[:, cluster]).mean(axis=1)
            cost = len(cluster) * (distance + np.log(spread[:, cluster]).mean(axis=1)) - 2 * np.log(known.weight)
            if distance[cost.argmin()] < self.gate_sigmas**2:
                labels[cluster] = cost.argmin()
        return np.array(
            [cluster_the_rest(scan, labels, len(known.weight), noise) for noise in (births.noise[0], np.inf)]
        )
