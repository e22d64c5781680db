"""The one pose, lane and uncertainty that the hypotheses amount to."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from b2fmap.arrays import Floats
from b2fmap.vehicle.localiser.fixes import Fix, expected_fix
from b2fmap.vehicle.localiser.frames import Learnt
from b2fmap.vehicle.localiser.hypothesis import HEADING, POSITION, Hypothesis
from b2fmap.vehicle.localiser.settings import CAMERA, HYPOTHESES
from b2fmap.vehicle.localiser.surroundings import LaneMatch, Plane
from b2fmap.vehicle.localiser.taper import doubt_m

_SUREST = 0.999  # the map itself is wrong more often than once in a thousand
_ALONG_SHARE = 0.6  # of the map's sigma: lines hardly hold the map's drives together along the road


@dataclass(frozen=True)
class MapPose:
    """Where the vehicle is, in the map's frame. Its fields are the columns of `b2fmap localise`."""

    t: float
    lon: float
    lat: float
    height: float  # the lane's; without one, the receiver's
    heading_deg: float | None  # clockwise from north; None until the vehicle has moved
    sigma_sideways_m: float
    sigma_along_m: float
    lane: int | None = None  # an id of the map
    lane_probability: float | None = None
    offset_m: float | None = None  # to the left of the lane's centre


def summarise(
    t: float,
    hypotheses: list[Hypothesis],
    lane: LaneMatch | None,
    plane: Plane,
    fix: Fix,
    gnss_height_m: float,
    learnt: Learnt,
) -> MapPose:
    """The pose of the best hypothesis, which comes first, with the spread of all of them about it."""
    best = hypotheses[0]
    weights = np.exp([each.log_weight - best.log_weight for each in hypotheses])
    weights /= weights.sum()
    axes = np.array([best.left, best.forward])
    apart = np.array([each.position - best.position for each in hypotheses]) @ axes.T
    variances = np.array([(axes @ each.covariance[POSITION, POSITION] @ axes.T).diagonal() for each in hypotheses])
    variances += (learnt.map_sigma_m * np.array([CAMERA.line_share / math.sqrt(learnt.lines), _ALONG_SHARE])) ** 2
    sigmas = np.sqrt(weights @ (variances + apart**2) + [doubt_m(best) ** 2, 0])
    point = best.position

    # Leaving the map, the pose glides over to the receiver's.
    away_m = min(best.off_lane_m, best.unmatched_m)
    if lane is None and (off_map := min(max(2 * away_m / HYPOTHESES.off_map_m - 1, 0.0), 1.0)):
        receiver, jacobian = expected_fix(best, fix.sigma_m)
        drift = (axes @ jacobian @ best.covariance @ jacobian.T @ axes.T).diagonal()
        point = point + off_map * (receiver - point)
        sigmas += off_map * (np.sqrt(fix.stated_m**2 + drift) - sigmas)

    lon, lat = plane.to_lon_lat(point)
    heading_deg = (90 - math.degrees(best.state[HEADING] - plane.north_at(lon))) % 360
    sideways_m, along_m = sigmas.tolist()
    if lane is None:
        height_m = gnss_height_m if math.isnan(best.height_m) else best.height_m
        return MapPose(t, lon, lat, height_m, heading_deg, sideways_m, along_m)
    beside_m, _ = apart.T
    sideways_variances, _ = variances.T
    inside = _inside(lane.offset_m + beside_m, np.sqrt(sideways_variances), lane.width_m)
    probability = min(lane.share * float(weights @ inside), _SUREST)
    return MapPose(t, lon, lat, lane.height_m, heading_deg, sideways_m, along_m, lane.id, probability, lane.offset_m)


def _inside(offsets_m: Floats, sigmas_m: Floats, width_m: float) -> Floats:
    """The probabilities that Gaussian offsets lie within a lane."""
    return ndtr((width_m / 2 - offsets_m) / sigmas_m) - ndtr((-width_m / 2 - offsets_m) / sigmas_m)
