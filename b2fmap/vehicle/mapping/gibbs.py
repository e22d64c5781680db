"""Which point belongs to which line: the hypotheses of one PMB update, their weights, and a blocked Gibbs sampler.

There is a slot for each of the k known lines and a new slot for each point. A hypothesis gives every point a
label: j < k for a known line, k + i for the new line whose highest-numbered point is i. A point that is alone
in its own slot is either clutter or a new line.

A line's state is the sideways offset of the three control points of one span, so each point is a scalar
measurement. The kernels loop over scalars: on matrices this small, that is faster than LAPACK.
"""

import math
from typing import NamedTuple

import numpy as np

from b2fmap.arrays import Floats, Ints
from b2fmap.compiled import compiled

_NEGLIGIBLE = 1e-6  # a hypothesis of less weight changes no moment
# The columns of a drawn line, after its three offsets. A slot that holds no line has a rate of zero.
_RATE, _NOISE = 3, 4
_DRAWN_COLUMNS = 5


class Scan(NamedTuple):
    """The points of one slab."""

    basis: Floats  # (n, 3), B-spline weights at each point
    offset_m: Floats  # (n,)
    variance: Floats  # (n,), before the scale of the line that it belongs to
    clutter: Floats  # (n,), κ, points per metre across


class Priors(NamedTuple):
    """Gamma-Gaussian densities: the known lines, or the components of the birth intensity."""

    weight: Floats  # (k,), the probability of being there and showing paint; for births, the expected number
    mean: Floats  # (k, 3)
    covariance: Floats  # (k, 3, 3)
    alpha: Floats  # (k,), Gamma(α, β) on the expected number of points
    beta: Floats  # (k,)
    noise: Floats  # (k,), scales `Scan.variance`
    lasting: Floats  # (k,), 1 for a line, and 0 for a patch of paint that explains points but is not tracked

    def take(self, rows: Ints) -> "Priors":
        return Priors(*(column[rows] for column in self))


class Posteriors(NamedTuple):
    """Each slot, moment-matched over the hypotheses in which it is a line with points."""

    seen: Floats  # (k + n,), the probability of those hypotheses
    mean: Floats  # (k + n, 3)
    covariance: Floats  # (k + n, 3, 3)
    share: Floats  # (k + n, n), the probability that a point belongs to the line


class _Explanations(NamedTuple):
    """Work space: the ways in which one slot's points may be a line. A new line has one for each birth component."""

    log_weight: Floats  # (w,)
    mean: Floats  # (w, 3)
    covariance: Floats  # (w, 3, 3)


@compiled
def _work_space(births: Priors) -> _Explanations:
    count = len(births.weight)
    return _Explanations(np.empty(count), np.empty((count, 3)), np.empty((count, 3, 3)))


@compiled
def _condition(scan: Scan, priors: Priors, row: int, labels: Ints, slot: int, mean: Floats, cov: Floats) -> float:
    """log(weight · L(C)) for the points C in a slot: equations (7) and (8), with state and rate integrated out.

    The Kalman posterior is left in `mean` and `cov`.
    """
    for a in range(3):
        mean[a] = priors.mean[row, a]
        for b in range(3):
            cov[a, b] = priors.covariance[row, a, b]
    total = math.log(priors.weight[row])
    count = 0
    for i in range(len(labels)):
        if labels[i] != slot:
            continue
        h0, h1, h2 = scan.basis[i, 0], scan.basis[i, 1], scan.basis[i, 2]
        cross = (
            cov[0, 0] * h0 + cov[0, 1] * h1 + cov[0, 2] * h2,
            cov[1, 0] * h0 + cov[1, 1] * h1 + cov[1, 2] * h2,
            cov[2, 0] * h0 + cov[2, 1] * h1 + cov[2, 2] * h2,
        )
        innovation_variance = cross[0] * h0 + cross[1] * h1 + cross[2] * h2 + scan.variance[i] * priors.noise[row]
        error = scan.offset_m[i] - mean[0] * h0 - mean[1] * h1 - mean[2] * h2
        total -= 0.5 * (error * error / innovation_variance + math.log(2 * math.pi * innovation_variance))
        count += 1
        for a in range(3):
            mean[a] += cross[a] * error / innovation_variance
            for b in range(3):
                cov[a, b] -= cross[a] * cross[b] / innovation_variance
    alpha = priors.alpha[row]
    beta = priors.beta[row]
    counts = math.lgamma(alpha + count) - math.lgamma(alpha) + alpha * math.log(beta)
    return total + counts - (alpha + count) * math.log(beta + 1)


@compiled
def _log_add(a: float, b: float) -> float:
    return a if b == -math.inf else max(a, b) + math.log1p(math.exp(-abs(a - b)))


@compiled
def _counts(labels: Ints, known: int) -> Ints:
    counts = np.zeros(known + len(labels), np.int64)
    for label in labels:
        counts[label] += 1
    return counts


@compiled
def _explain(
    scan: Scan, known: Priors, births: Priors, labels: Ints, slot: int, count: int, found: _Explanations
) -> tuple[float, int]:
    """A slot's log weight, and how many ways it has of being a line. These are left in `found`."""
    if slot < len(known.weight):
        present = _condition(scan, known, slot, labels, slot, found.mean[0], found.covariance[0])
        found.log_weight[0] = present
        return (present if count else math.log(1 - known.weight[slot] + math.exp(present))), 1
    if count == 0:
        return 0.0, 0
    total = math.log(scan.clutter[slot - len(known.weight)]) if count == 1 else -math.inf
    for way in range(len(births.weight)):
        found.log_weight[way] = _condition(scan, births, way, labels, slot, found.mean[way], found.covariance[way])
        total = _log_add(found.log_weight[way], total)
    return total, len(births.weight)


@compiled
def log_slot_weights(scan: Scan, known: Priors, births: Priors, hypotheses: Ints) -> Floats:
    """The factors (h, k + n) whose product is the weight of each of the hypotheses (h, n)."""
    found = _work_space(births)
    factors = np.zeros((len(hypotheses), len(known.weight) + hypotheses.shape[1]))
    for h in range(len(hypotheses)):
        counts = _counts(hypotheses[h], len(known.weight))
        for slot in range(len(counts)):
            factors[h, slot] = _explain(scan, known, births, hypotheses[h], slot, counts[slot], found)[0]
    return factors


@compiled
def _draw_state(mean: Floats, cov: Floats, rng: np.random.Generator, state: Floats) -> None:
    """Draw from a 3D Gaussian, one coordinate after the other. This uses up `mean` and `cov`."""
    for a in range(3):
        variance = max(cov[a, a], 1e-12)
        step = math.sqrt(variance) * rng.standard_normal()
        state[a] = mean[a] + step
        for b in range(a + 1, 3):
            mean[b] += cov[b, a] / variance * step
            for c in range(a + 1, 3):
                cov[b, c] -= cov[b, a] * cov[c, a] / variance


@compiled
def _reassign(scan: Scan, known: int, states: Floats, rng: np.random.Generator, labels: Ints) -> None:
    """Given the lines, points are independent. `states` has the line drawn for each slot."""
    running = np.empty(len(states))
    for i in range(len(labels)):
        labels[i] = known + i
        if states[known + i, _RATE] > 0:
            continue  # the point gives its name to a line that exists
        total = scan.clutter[i]
        for slot in range(len(states)):
            if states[slot, _RATE] > 0 and (slot < known or slot > known + i):
                error = scan.offset_m[i]
                variance = scan.variance[i] * states[slot, _NOISE]
                for a in range(3):
                    error -= scan.basis[i, a] * states[slot, a]
                likelihood = math.exp(-0.5 * error * error / variance) / math.sqrt(2 * math.pi * variance)
                total += states[slot, _RATE] * likelihood
            running[slot] = total
        draw = rng.random() * total
        if draw >= scan.clutter[i]:
            slot = 0
            while slot < len(states) - 1 and running[slot] <= draw:
                slot += 1
            labels[i] = slot


@compiled
def sample(scan: Scan, known: Priors, births: Priors, starts: Ints, sweeps: int, rng: np.random.Generator) -> Ints:
    """Run a chain from each of the starts (s, n). Returns every start and sample, (s · (sweeps + 1), n)."""
    k = len(known.weight)
    n = starts.shape[1]
    found = _work_space(births)
    states = np.zeros((k + n, _DRAWN_COLUMNS))
    samples = np.empty((len(starts) * (sweeps + 1), n), np.int64)
    for row in range(len(samples)):
        labels = samples[row]
        chain, sweep = divmod(row, sweeps + 1)
        for i in range(n):
            labels[i] = samples[row - 1, i] if sweep else starts[chain, i]
        if sweep == 0:
            continue
        counts = _counts(labels, k)
        for slot in range(k + n):  # the first block: existence, state and rate of each slot
            total, ways = _explain(scan, known, births, labels, slot, counts[slot], found)
            states[slot, _RATE] = 0.0
            draw = rng.random()
            for way in range(ways):
                draw -= math.exp(found.log_weight[way] - total)
                if draw < 0:
                    priors, prior = (known, slot) if slot < k else (births, way)
                    _draw_state(found.mean[way], found.covariance[way], rng, states[slot])
                    rate = rng.standard_gamma(priors.alpha[prior] + counts[slot]) / (priors.beta[prior] + 1)
                    states[slot, _RATE] = max(rate, 1e-300)
                    states[slot, _NOISE] = priors.noise[prior]
                    break
        _reassign(scan, k, states, rng, labels)  # the second block
    return samples


@compiled
def _sum_moments(
    scan: Scan, known: Priors, births: Priors, hypotheses: Ints, weights: Floats, sums: Posteriors
) -> None:
    found = _work_space(births)
    for h in range(len(hypotheses)):
        labels = hypotheses[h]
        counts = _counts(labels, len(known.weight))
        for slot in range(len(counts)):
            if counts[slot] == 0:
                continue
            total, ways = _explain(scan, known, births, labels, slot, counts[slot], found)
            for way in range(ways):
                weight = weights[h] * math.exp(found.log_weight[way] - total)
                weight *= 1.0 if slot < len(known.weight) else births.lasting[way]
                sums.seen[slot] += weight
                for a in range(3):
                    sums.mean[slot, a] += weight * found.mean[way, a]
                    for b in range(3):
                        moment = found.covariance[way, a, b] + found.mean[way, a] * found.mean[way, b]
                        sums.covariance[slot, a, b] += weight * moment
                for i in range(len(labels)):
                    if labels[i] == slot:
                        sums.share[slot, i] += weight


def weigh(scan: Scan, known: Priors, births: Priors, hypotheses: Ints) -> tuple[Ints, Floats]:
    """The distinct hypotheses, and their exact weights, normalised. How often one was drawn plays no part."""
    if len(hypotheses) == 1:
        return hypotheses, np.ones(1)
    distinct = np.array(list({labels.tobytes(): labels for labels in hypotheses}.values()))
    logs = log_slot_weights(scan, known, births, distinct).sum(axis=1)
    weights = np.exp(logs - logs.max())
    return distinct, weights / weights.sum()


def match_moments(scan: Scan, known: Priors, births: Priors, hypotheses: Ints, weights: Floats) -> Posteriors:
    """Reduce a weighted mixture of hypotheses to one Bernoulli for each slot."""
    n = len(scan.offset_m)
    slots = len(known.weight) + n
    sums = Posteriors(np.zeros(slots), np.zeros((slots, 3)), np.zeros((slots, 3, 3)), np.zeros((slots, n)))
    likely = weights > _NEGLIGIBLE
    _sum_moments(scan, known, births, hypotheses[likely], weights[likely], sums)
    seen = np.maximum(sums.seen, 1e-300)
    mean = sums.mean / seen[:, None]
    covariance = sums.covariance / seen[:, None, None] - mean[:, :, None] * mean[:, None, :]
    return Posteriors(sums.seen, mean, covariance, sums.share)
