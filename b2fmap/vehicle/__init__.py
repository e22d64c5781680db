"""The on-vehicle half: from GNSS, IMU and a lane detector's output to a drive, or to a pose on the map.

See docs/vehicle.md and docs/localisation.md.
"""

from b2fmap.vehicle.localiser import Localiser
from b2fmap.vehicle.sdmap import SDMap
from b2fmap.vehicle.tracker import Tracker, track_log

__all__ = ["Localiser", "SDMap", "Tracker", "track_log"]
