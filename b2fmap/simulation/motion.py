"""How a vehicle moves along its route, and how wrong it is about where it is."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.ndimage import gaussian_filter1d, minimum_filter1d
from scipy.spatial.transform import Rotation

from b2fmap.arrays import Floats, Mask, arc_length, interpolate, runs
from b2fmap.drive import Poses
from b2fmap.features import rounded
from b2fmap.simulation.paths import ease, offset, resample, tangents
from b2fmap.simulation.road import Road
from b2fmap.simulation.settings import Positioning, Trip

_SIDEWAYS_M_S2 = 2.5  # what drivers accept in a bend
_BRAKING_M_S2 = 2.0
_REVERSE_M_S = 2.0
_RECOVERY_M = 150.0  # after a tunnel, until its drift is gone
_QUICK_SHARE = 0.1  # this part of the pose error changes faster than the rest,
_QUICK_LENGTH = 0.25  # over this share of the distance
_WEAVE_CORRELATION_M = 60
_SPEED_RANGE = (0.85, 1.1)  # of drivers, as shares of the road's speed
_TUNNEL_DRIFT_AXES = (1, 1, 0.3)  # east, north and up: gravity holds the pitch, and so the height


def smooth_noise(along_m: Floats, correlation_m: float, columns: int, rng: np.random.Generator) -> Floats:
    """Smooth random functions (n, columns) of variance one, whose correlation is exp(−d² / 2 correlation_m²)."""
    cells = 16  # to a correlation length
    margin = 3 * cells  # beyond the ends
    at = (along_m - along_m.min()) / correlation_m * cells + margin
    white = rng.standard_normal((int(at.max()) + margin, columns))
    width = cells / np.sqrt(2)
    smooth = gaussian_filter1d(white, width, axis=0) * np.sqrt(2 * np.sqrt(np.pi) * width)
    return interpolate(at, np.arange(len(white), dtype=float), smooth)


def bend_radii(path: Floats) -> Floats:
    turns = np.linalg.norm(np.gradient(tangents(path)[:, :2], axis=0), axis=1) / np.gradient(arc_length(path))
    return 1 / np.maximum(gaussian_filter1d(turns, 2), 1e-6)


@dataclass(frozen=True, eq=False)
class Journey:
    """One vehicle's true path, with a value for each vertex."""

    path: Floats  # (n, 3)
    along_m: Floats
    t: Floats  # when it first got there
    error: Floats  # (n, 3), believed minus true position
    recorded: Mask
    poses: Poses
    true_positions: Floats  # of the poses


def travel(road: Road, route: Floats, trip: Trip, positioning: Positioning, rng: np.random.Generator) -> Journey:
    path = resample(route)
    along = arc_length(path)
    path = offset(path, trip.weave_m * smooth_noise(along, _WEAVE_CORRELATION_M, 1, rng)[:, 0])
    clock, places = _timetable(path, along, trip, road.speed_m_s * rng.uniform(*_SPEED_RANGE))
    no_gnss = np.zeros(len(path), bool)
    for zone in road.no_gnss:
        no_gnss |= shapely.contains_xy(shapely.Polygon(zone[:, :2]), path[:, 0], path[:, 1])
    error = _pose_error(along, no_gnss, positioning, rng)

    t = np.linspace(0, clock[-1], max(round(clock[-1] * trip.rate_hz), 1) + 1).round(3)
    at = np.interp(t, clock, places)
    kept = _recorded(at, trip)
    t = t[kept]
    at = at[kept]
    true = interpolate(at, along, path)
    positions = rounded(road.frame.to_geodetic(true + interpolate(at, along, error)))
    stated_m = positioning.gnss_m if positioning.stated_m is None else positioning.stated_m
    sigma = np.tile([stated_m, stated_m * positioning.vertical_ratio], (len(t), 1)).round(4)
    sigma = np.where(np.interp(at, along, no_gnss)[:, None] > 0.5, np.nan, sigma)

    ahead = np.einsum("nji,nj->ni", road.frame.rotations_from_enu(positions), interpolate(at, along, tangents(path)))
    yaw = np.arctan2(ahead[:, 1], ahead[:, 0])
    yaw += np.radians(positioning.heading_deg) * smooth_noise(at, positioning.correlation_m / 2, 1, rng)[:, 0]
    pitch = -np.arctan2(ahead[:, 2], np.linalg.norm(ahead[:, :2], axis=1))
    quaternions = Rotation.from_euler("ZY", np.column_stack([yaw, pitch])).as_quat(scalar_first=True)
    poses = Poses(t, positions, quaternions if positioning.quaternions else None, sigma)

    first_times = clock[np.searchsorted(np.maximum.accumulate(places), along)]
    return Journey(path, along, first_times, error, _recorded(along, trip), poses, road.frame.to_geodetic(true))


def _recorded(along_m: Floats, trip: Trip) -> Mask:
    recorded = np.ones(len(along_m), bool)
    for start, end in trip.pose_gaps:
        recorded &= (along_m < start) | (along_m > end)
    return recorded


def _timetable(path: Floats, along: Floats, trip: Trip, usual_m_s: float) -> tuple[Floats, Floats]:
    """Times, and the distances along the route at those times."""
    speed = np.minimum(trip.speed_m_s or usual_m_s, np.sqrt(_SIDEWAYS_M_S2 * bend_radii(path)))
    speed = gaussian_filter1d(minimum_filter1d(speed, 21), 5)
    events = [(at, seconds, 0.0) for at, seconds in trip.stops] + [(at, 1.0, back) for at, back in trip.reversals]
    for at, _, _ in events:
        speed = np.minimum(speed, np.sqrt(2 * _BRAKING_M_S2 * np.abs(along - at) + 1))
    seconds = np.diff(along, prepend=0) / speed
    places = along
    for at, wait_s, back_m in sorted(events, reverse=True):
        i = min(int(np.searchsorted(along, at)), len(along) - 1)
        back_m = min(back_m, along[i])
        seconds = np.insert(seconds, i + 1, [wait_s, back_m / _REVERSE_M_S, back_m / _REVERSE_M_S])
        places = np.insert(places, i + 1, [along[i], along[i] - back_m, along[i]])
    return np.cumsum(seconds), places


def _pose_error(along: Floats, no_gnss: Mask, positioning: Positioning, rng: np.random.Generator) -> Floats:
    error = np.sqrt(1 - _QUICK_SHARE**2) * smooth_noise(along, positioning.correlation_m, 3, rng)
    error += _QUICK_SHARE * smooth_noise(along, positioning.correlation_m * _QUICK_LENGTH, 3, rng)
    error *= positioning.gnss_m * np.array([1, 1, positioning.vertical_ratio])
    for start, stop in runs(no_gnss):
        entry = along[start]
        exit = along[stop - 1]
        blind_m = gaussian_filter1d(np.clip(along, entry, exit) - entry, 10)
        fading = 1 - ease(along, exit, exit + _RECOVERY_M)
        error += (blind_m * fading)[:, None] * rng.normal(0, positioning.tunnel_drift, 3) * _TUNNEL_DRIFT_AXES
    return error + positioning.bias_m + [0, 0, positioning.height_offset_m]
