"""Counting by vehicle. Its errors repeat from drive to drive, and what it says of its own accuracy is a claim."""

import numpy as np

from b2fmap.alignment.settings import VEHICLES
from b2fmap.alignment.transects import Passages
from b2fmap.arrays import Floats, Ints


def vehicle_share(passages: Passages) -> Floats:
    """What each passage counts for, beside the others of its vehicle there. A vehicle's only one counts as 1."""
    key = passages.transect * (int(passages.vehicle.max(initial=0)) + 1) + passages.vehicle
    _, group, counts = np.unique(key, return_inverse=True, return_counts=True)
    return 1 / (1 + VEHICLES.shared_error * (counts[group] - 1))


def believable_sigma_m(sigma_m: Floats, vehicle: Ints) -> Floats:
    """The stated sigmas, but none far below the usual vehicle's: such a claim has to be tested first."""
    counts = np.bincount(vehicle)
    by_vehicle = np.bincount(vehicle, np.log(sigma_m))[counts > 0] / counts[counts > 0]
    usual_m = np.exp(np.quantile(by_vehicle, 0.5, method="higher"))
    return np.maximum(sigma_m, min(VEHICLES.untested_share * usual_m, VEHICLES.ordinary_m))
