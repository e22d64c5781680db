"""A Kalman smoother for a chain of states, and the derivatives that make a nonlinear model linear for it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from b2fmap.arrays import Floats

_NUDGE = 1e-6  # of each state, for forward differences


class Gaussian(NamedTuple):
    mean: Floats  # (d,)
    covariance: Floats  # (d, d)


class Chain(NamedTuple):
    """x[k+1] = transition[k] x[k] + drift[k] + shock_gain[k] w, and measured[k] = design[k] x[k] + v.

    The shocks w and the errors v are standard normal. A measurement that is missing has a row of zeros.
    """

    transition: Floats  # (n − 1, d, d)
    drift: Floats  # (n − 1, d)
    shock_gain: Floats  # (n − 1, d, s)
    design: Floats  # (n, m, d)
    measured: Floats  # (n, m)


class Smoothed(NamedTuple):
    mean: Floats  # (n, d)
    variance: Floats  # (n, d)
    shocks: Floats  # (n − 1, s), the likeliest w
    predicted: list[Gaussian]  # each state, given only the measurements before it


def jacobian(function: Callable[[Floats], Floats], at: Floats) -> tuple[Floats, Floats]:
    """Values (n, m) and derivatives (n, m, d) of a function from (..., n, d) to (..., n, m), row by row."""
    size = at.shape[1]
    nudges = np.vstack([np.zeros(size), _NUDGE * np.eye(size)])
    values = function(at + nudges[:, None])
    return values[0], np.moveaxis(values[1:] - values[0], 0, -1) / _NUDGE


def smooth(prior: Gaussian, chain: Chain) -> Smoothed:
    """The modified Bryson-Frazier smoother. It inverts no state covariance, so constants may be among the states."""
    count, rows, size = chain.design.shape
    shock_covariance = chain.shock_gain @ np.swapaxes(chain.shock_gain, 1, 2)
    state_identity = np.eye(size)
    row_identity = np.eye(rows)
    mean, covariance = prior
    predicted, updates = [], []
    for k, design in enumerate(chain.design):
        if k:
            transition = chain.transition[k - 1]
            mean = transition @ mean + chain.drift[k - 1]
            covariance = transition @ covariance @ transition.T + shock_covariance[k - 1]
        predicted.append(Gaussian(mean, covariance))
        weighted = np.linalg.solve(design @ covariance @ design.T + row_identity, design).T
        gain = covariance @ weighted
        innovation = chain.measured[k] - design @ mean
        kept = state_identity - gain @ design
        mean = mean + gain @ innovation
        covariance = kept @ covariance @ kept.T + gain @ gain.T
        updates.append((weighted @ innovation, weighted, kept))

    informations = np.empty((count, size, size))
    adjoints = np.empty((count, size))
    adjoint = np.zeros(size)
    information = np.zeros((size, size))
    for k in reversed(range(count)):
        gradient, weighted, kept = updates[k]
        carried = kept if k == count - 1 else chain.transition[k] @ kept
        adjoints[k] = adjoint = gradient + adjoint @ carried
        informations[k] = information = weighted @ chain.design[k] + carried.T @ information @ carried
    means, covariances = (np.array(column) for column in zip(*predicted))
    means += np.einsum("kij,kj->ki", covariances, adjoints)
    variances = np.einsum("kii->ki", covariances) - np.einsum("kij,kij->ki", covariances @ informations, covariances)
    shocks = np.einsum("kds,kd->ks", chain.shock_gain, adjoints[1:])
    return Smoothed(means, variances.clip(0), shocks, predicted)
