"""Hypotheses for one slab: split it into independent parts, and start the sampler where the answers lie."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from b2fmap.arrays import Floats, Ints
from b2fmap.vehicle.mapping.gibbs import Priors, Scan, sample
from b2fmap.vehicle.settings import LINES

_PATCH_POINTS = 4  # so many points far from every line may be one patch of paint


def typical(variances: Floats) -> float:
    """The median, which `np.median` takes ten times as long to find among so few."""
    ordered = sorted(variances.tolist())
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def predictions(scan: Scan, known: Priors) -> tuple[Floats, Floats]:
    """Each point's offset from each known line, (k, n), and the variance of that offset."""
    variance = np.einsum("na,kab,nb->kn", scan.basis, known.covariance, scan.basis)
    return scan.offset_m - known.mean @ scan.basis.T, variance + known.noise[:, None] * scan.variance


def independent_parts(scan: Scan, known: Priors, noise: float) -> Iterator[tuple[Ints, Ints]]:
    """Points and known lines, in sets so far apart across the road that they cannot affect each other.

    A few samples of each part cover far more joint hypotheses than as many samples of the whole.
    """
    n = len(scan.offset_m)
    ends = (known.mean[:, :2] + known.mean[:, 1:]) / 2
    variance = known.covariance[:, 1, 1] + known.noise * typical(scan.variance)
    reach = LINES.gate_sigmas * np.sqrt(np.concatenate([noise * scan.variance / 4, variance]))
    low = np.concatenate([scan.offset_m, ends.min(axis=1)]) - reach
    high = np.concatenate([scan.offset_m, ends.max(axis=1)]) + reach
    order = np.argsort(low)
    cuts = np.flatnonzero(low[order][1:] > np.maximum.accumulate(high[order])[:-1]) + 1
    for start, stop in pairwise([0, *cuts.tolist(), len(order)]):
        members = np.sort(order[start:stop])
        if members[0] < n:
            yield members[members < n], members[members >= n] - n


def cluster_the_rest(scan: Scan, labels: Ints, known: int, noise: float) -> Ints:
    """Make new lines of the points labelled -1, cut wherever there is a gap across the road."""
    rest = np.flatnonzero(labels < 0)
    if len(rest) == 0:
        return labels
    rest = rest[np.argsort(scan.offset_m[rest])]
    gap_m = LINES.cluster_gap_sigmas * np.sqrt(noise * typical(scan.variance[rest]))
    labels = labels.copy()
    for cluster in np.split(rest, np.flatnonzero(np.diff(scan.offset_m[rest]) > gap_m) + 1):
        labels[cluster] = known + cluster.max()
    return labels


def starts(scan: Scan, known: Priors, noise: float) -> Ints:
    """First states for the chains, (s, n).

    A chain that starts from single points hardly ever gathers them into a line, nor wakes a line of low existence.
    So each start hands out the points by a gate, and offers what is left over to new lines, a child or a patch.
    """
    k = len(known.weight)
    n = len(scan.offset_m)
    if k == 0:
        return np.array([cluster_the_rest(scan, np.full(n, -1), k, scale) for scale in (noise, np.inf)[: min(n, 2)]])
    error, variance = predictions(scan, known)
    distance = error**2 / variance
    cost = distance + np.log(variance) - 2 * np.log(known.weight)[:, None]
    nearest = cost.argmin(axis=0)
    sigmas = np.sqrt(distance[nearest, np.arange(n)])
    wide = np.where(sigmas < LINES.gate_sigmas, nearest, -1)
    narrow = np.where(sigmas < LINES.gate_sigmas / 2, nearest, -1)
    found = [wide]
    if np.count_nonzero(narrow < 0) > 1:
        found.append(narrow)
        unused = np.flatnonzero(np.bincount(nearest, minlength=k) == 0)
        if len(unused):
            taker = unused[cost[unused][:, narrow < 0].sum(axis=1).argmin()]
            found.append(np.where((narrow < 0) & (distance[taker] < LINES.gate_sigmas**2), taker, narrow))
    clustered = [cluster_the_rest(scan, labels, k, noise) for labels in found]
    if np.count_nonzero(narrow < 0) >= _PATCH_POINTS:
        clustered.append(cluster_the_rest(scan, narrow, k, np.inf))
    return np.array(clustered)


class GibbsAssociation:
    """Draws the hypotheses of the PMB update."""

    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)

    def __call__(self, scan: Scan, known: Priors, births: Priors, markings: Ints) -> Ints:
        """Hypotheses (h, n). The detector's grouping into `markings` may be wrong, and is not used."""
        first = starts(scan, known, float(births.noise[0]))
        # Many points, and every start gives them all to one known line: the sampler would find nothing else.
        if first.shape[1] >= LINES.plain_points and (first == first[0, 0]).all() and first[0, 0] < len(known.weight):
            return first
        return sample(scan, known, births, first, LINES.sweeps, self._rng)
