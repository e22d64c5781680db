"""From the fixes as a file gives them to a track: faulty ones are skipped and counted, and heights put right."""

from dataclasses import replace

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask, norm
from b2fmap.errors import InputError
from b2fmap.formats.fields import HEIGHT_RANGE_M
from b2fmap.formats.limits import DEFAULT_LIMITS, check_limit
from b2fmap.formats.log import NO_HEIGHT_SIGMA_M
from b2fmap.formats.poses import DEFAULT_SIGMA_M, LARGEST_SIGMA_M
from b2fmap.geometry.geodesy import to_ecef
from b2fmap.importers.channels import Assumption, Fixes
from b2fmap.importers.geoid import geoid_height_m
from b2fmap.importers.profile import Profile
from b2fmap.importers.times import iso

VERTICAL_RATIO = DEFAULT_SIGMA_M[1] / DEFAULT_SIGMA_M[0]
_LARGEST_GEOID_M = 110.0  # sea level is nowhere further from the ellipsoid
_FASTEST_M_S = 100.0
_JUMP_M = 50.0  # what a receiver may jump beyond its motion, as after a tunnel
_SLOWEST_FIXES_S = 30.0  # between two, from any logger of drives
_TRIP_GAP_S = 6 * 3_600.0  # parts the trips of a file that is too long to be one
_STRAY_SHARE = 0.05  # a smaller part of the fixes, days from the others, is a clock that was not yet set


def sigmas_from_dilution(hdop: Floats) -> Floats:
    """(n, 2). A dilution of precision below one says little: errors that all satellites share remain."""
    return np.outer(np.fmax(hdop, 1.0), DEFAULT_SIGMA_M)


def stated_sigmas(horizontal: Floats, vertical: Floats | float = np.nan) -> Floats:
    """(n, 2) from a device's own figures, in which zero and NaN mean that it does not know."""
    horizontal = np.where(horizontal > 0, horizontal, DEFAULT_SIGMA_M[0])
    return np.column_stack([horizontal, np.where(vertical > 0, vertical, horizontal * VERTICAL_RATIO)])


def usable_fixes(fixes: Fixes, profile: Profile) -> Fixes:
    """In order of time, with heights above the ellipsoid."""
    lon, lat, _ = fixes.position.T
    # Receivers report 0° 0° while they search.
    fixes = fixes.without(np.isnan(lon) | np.isnan(lat) | ((lon == 0) & (lat == 0)), "no fix")
    fixes = _on_earth(fixes, profile)
    fixes = _with_heights(fixes, profile).in_order()
    if len(fixes.t) >= 2:
        fixes = _one_trip(fixes, profile)
        check_limit("", len(fixes.t), DEFAULT_LIMITS.poses, "fixes", "thin them out or split the trip")
        fixes = fixes.without(_wild(fixes, profile), "a wild position")
    if len(fixes.t) < 2:
        reasons = "".join(f", and {count} with {reason}" for reason, count in fixes.skipped.items())
        raise InputError("", f"holds {len(fixes.t)} usable fixes{reasons}; a track needs at least two")
    if np.median(np.diff(fixes.t)) > _SLOWEST_FIXES_S and profile.time.started is not None:
        problem = f"its fixes are {np.median(np.diff(fixes.t)):,.0f} s apart"
        advice = profile.advice("units.time", '"ms"')
        fixes.notes.append(Assumption(f"{problem}; if its times are not seconds, {advice}"))
    if profile.gnss.sigma_m is not None:
        kept = np.isnan(fixes.sigma) | (fixes.sigma == NO_HEIGHT_SIGMA_M)
        fixes.sigma = np.where(kept, fixes.sigma, profile.gnss.sigma_m)
        fixes.notes.append("the profile's accuracy replaces any other")
    return replace(fixes, sigma=np.minimum(fixes.sigma, LARGEST_SIGMA_M))


def _on_earth(fixes: Fixes, profile: Profile) -> Fixes:
    lon, lat, _ = fixes.position.T
    outside = (np.abs(lon) > 360) | (np.abs(lat) > 90)
    if outside.sum() > len(outside) / 2:
        problem = f"longitude {lon[outside][0]:g} and latitude {lat[outside][0]:g} are no degrees on Earth"
        system = profile.advice("gnss.crs", '"EPSG:25832"')
        unit = profile.advice("units.lat", "1e-7")
        raise InputError("", f"{problem}; check that they are not swapped. For metres, {system}; for a scale, {unit}")
    return fixes.without(outside, "a wild position")


def _with_heights(fixes: Fixes, profile: Profile) -> Fixes:
    height = fixes.position[:, 2]
    if not np.nan_to_num(height).any() and (np.isnan(height).all() or np.isnan(fixes.sea_level_m).all()):
        fixes = _level(fixes, profile)  # some loggers write an altitude of 0 for none
    elif np.isnan(height).mean() > 0.5:
        fixes = _interpolated(fixes.in_order())
    return _above_ellipsoid(fixes.without(np.isnan(fixes.position[:, 2]), "no height"), profile)


def _above_ellipsoid(fixes: Fixes, profile: Profile) -> Fixes:
    lon, lat, height = fixes.position.T
    sea_level_m = np.zeros(len(lon)) if profile.gnss.heights == "ellipsoid" else fixes.sea_level_m.copy()
    if profile.gnss.heights == "sea":
        sea_level_m[sea_level_m == 0] = np.nan
    unstated = np.isnan(sea_level_m)
    if unstated.any():
        given_m = profile.gnss.geoid_m
        sea_level_m[unstated] = geoid_height_m(lon[unstated], lat[unstated]) if given_m is None else given_m
        whose = "the built-in geoid" if given_m is None else "the given geoid"
        fixes.notes.append(
            Assumption(f"heights are taken as above sea level, and {whose} adds {sea_level_m[unstated][0]:.1f} m")
        )
    elif sea_level_m.any():
        fixes.notes.append(f"heights are above sea level, which the file puts at {np.median(sea_level_m):.1f} m")
    else:
        fixes.notes.append("heights are above the ellipsoid")
    position = np.column_stack([lon, lat, height + sea_level_m])
    wild = (position[:, 2] < HEIGHT_RANGE_M[0]) | (position[:, 2] > HEIGHT_RANGE_M[1])
    fixes = replace(fixes, position=position, sea_level_m=np.zeros(len(lon)))
    return fixes.without(wild | (np.abs(sea_level_m) > _LARGEST_GEOID_M), "a height at which no road lies")


def check_geoid(geoid_m: float | None) -> None:
    if geoid_m is not None and not abs(geoid_m) <= _LARGEST_GEOID_M:
        raise InputError("geoid_m", f"a geoid height of {geoid_m} is beyond ±{_LARGEST_GEOID_M:g} m; give metres")


def _level(fixes: Fixes, profile: Profile) -> Fixes:
    """A track without heights lies at one height, and its sigma says that this is not known."""
    height_m = profile.gnss.height_m or 0.0
    position = fixes.position.copy()
    position[:, 2] = height_m
    sigma = fixes.sigma.copy()
    sigma[np.isfinite(sigma[:, 0]), 1] = NO_HEIGHT_SIGMA_M
    note = f"it has no heights, so it is put at {height_m:g} m with a sigma of {NO_HEIGHT_SIGMA_M:g} m"
    if profile.gnss.height_m is None:
        note += f"; for the road's own height, {profile.advice('gnss.height_m', '450')}"
    unstated = np.full(len(sigma), np.nan)
    return replace(fixes, position=position, sigma=sigma, sea_level_m=unstated, notes=[*fixes.notes, Assumption(note)])


def _interpolated(fixes: Fixes) -> Fixes:
    """For a receiver that reports its height less often than its place."""
    known = np.isfinite(fixes.position[:, 2])
    if not known.any():
        return fixes
    position = fixes.position.copy()
    position[:, 2] = np.interp(fixes.t, fixes.t[known], position[known, 2])
    sea_level_m = np.interp(fixes.t, fixes.t[known], fixes.sea_level_m[known])
    note = f"only {known.sum()} fixes have a height, and the others' are interpolated"
    return replace(fixes, position=position, sea_level_m=sea_level_m, notes=[*fixes.notes, note])


def _runs(breaks: Mask) -> list[Ints]:
    """The rows between the breaks (n − 1,)."""
    return np.split(np.arange(len(breaks) + 1), np.flatnonzero(breaks) + 1)


def _one_trip(fixes: Fixes, profile: Profile) -> Fixes:
    number = profile.time.trip
    if np.ptp(fixes.t) <= DEFAULT_LIMITS.time_s and number is None:
        return fixes
    runs = _runs(np.diff(fixes.t) > _TRIP_GAP_S)
    longest = max(map(len, runs))
    trips = [rows for rows in runs if len(rows) == longest or len(rows) > max(1, _STRAY_SHARE * longest)]
    if (number is None and len(trips) > 1) or (number or 1) > len(trips):
        starts = ", ".join(f"{n} from {iso(fixes.t[rows[0]])}" for n, rows in enumerate(trips[:10], 1))
        count = f"several trips ({len(trips)})" if len(trips) > 1 else "one trip"
        raise InputError("", f"holds {count}: {starts}; to pick one, {profile.advice('time.trip', '1')}")
    others = np.ones(len(fixes.t), bool)
    others[trips[(number or 1) - 1]] = False
    return fixes.without(others, "a time outside the trip")


def _wild(fixes: Fixes, profile: Profile) -> Mask:
    """The fixes that no vehicle can have reached, going either way from the longest run without a jump."""
    points = to_ecef(fixes.position)
    jumps = norm(np.diff(points, axis=0)) > _JUMP_M + _FASTEST_M_S * np.diff(fixes.t)
    wild = np.zeros(len(points), bool)
    if not jumps.any():
        return wild
    start = max(_runs(jumps), key=len)[0]
    for rows in (range(start + 1, len(points)), range(start - 1, -1, -1)):
        last = start
        for row in rows:
            wild[row] = norm(points[row] - points[last]) > _JUMP_M + _FASTEST_M_S * abs(fixes.t[row] - fixes.t[last])
            last = last if wild[row] else row
    if wild.mean() > 0.5:
        unit = profile.advice("units.time", '"s"')
        raise InputError("", f"most fixes jump further than a vehicle drives; give degrees, and for the time {unit}")
    return wild
