"""Localising a vehicle on the map, live. docs/localisation.md has the method; start reading at `estimator`."""

from b2fmap.vehicle.localiser.live import Localiser
from b2fmap.vehicle.localiser.pose import MapPose

__all__ = ["Localiser", "MapPose"]
