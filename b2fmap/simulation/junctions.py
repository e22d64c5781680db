"""A junction with traffic lights."""

from dataclasses import replace

import numpy as np

from b2fmap.arrays import Floats, unit
from b2fmap.simulation.layouts import SIGN_CLEARANCE_M, SIGN_HEIGHT_M, STREET_LANE_M, joined_arms, street
from b2fmap.simulation.paths import centre_line, offset
from b2fmap.simulation.road import (
    DEFAULT_ORIGIN,
    Origin,
    Road,
    RoadCrosswalk,
    RoadLight,
    RoadLine,
    RoadSign,
    RoadStopLine,
)

_MOUTH_M = 14  # from the junction's centre to where an arm's kerbs begin
# Metres from the mouth, and so indices into an arm's path.
_CROSSWALK = (1, 4)
_LIGHT = 5
_STOP_LINE = 7
_LIMIT_LEAVING = 15
_LIMIT_ARRIVING = 45
_LIGHT_HEIGHT_M = 3.2


def signalled_crossroads(arm_m: float = 110.0, *, seed: int = 0, origin: Origin = DEFAULT_ORIGIN) -> Road:
    """Four arms of 60 m or more, each with a crosswalk, a stop line, its light and a yellow centre line.

    The limit is 30 km/h towards the junction and 50 away from it. Routes are those of `crossroads`, and
    the first starts at the end of the first arm, which points north to within 3°.
    """
    rng = np.random.default_rng(seed)
    headings = -90 * np.arange(4) + rng.uniform(-3, 3, 4)
    arms = [_arm(centre_line(arm_m, heading)[_MOUTH_M:], rng) for heading in headings]
    return replace(joined_arms(arms), origin=origin)


def _arm(centre: Floats, rng: np.random.Generator) -> Road:
    """Its path leads away from the junction, so arriving traffic is on the left."""
    road = street(centre, rng)
    left_kerb, _, right_kerb = road.lines
    left = left_kerb.points
    right = right_kerb.points
    near, far = _CROSSWALK
    post_m = STREET_LANE_M + SIGN_CLEARANCE_M
    stop_line = RoadStopLine(np.array([centre[_STOP_LINE], left[_STOP_LINE]]))
    return replace(
        road,
        lines=(left_kerb, RoadLine("solid", centre[_STOP_LINE:], "yellow"), right_kerb),
        signs=(
            RoadSign("speed_limit_50", offset(centre, -post_m, SIGN_HEIGHT_M)[_LIMIT_LEAVING]),
            RoadSign("speed_limit_30", offset(centre, post_m, SIGN_HEIGHT_M)[_LIMIT_ARRIVING]),
        ),
        stop_lines=(stop_line,),
        crosswalks=(RoadCrosswalk(np.array([right[near], right[far], left[far], left[near]])),),
        traffic_lights=(
            RoadLight(offset(centre, post_m, _LIGHT_HEIGHT_M)[_LIGHT], unit(centre[1] - centre[0]), stop_line),
        ),
    )
