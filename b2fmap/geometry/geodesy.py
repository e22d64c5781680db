"""WGS 84 positions, Earth-centred coordinates and local east-north-up frames.

A local frame is a rigid motion of Earth-centred space, not a map projection, so it has no scale
error and no trouble with zone borders, the antimeridian or the poles.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from pyproj import Transformer

from b2fmap.arrays import Floats


@cache
def _geodetic_to_ecef() -> Transformer:
    return Transformer.from_pipeline(
        "+proj=pipeline +step +proj=unitconvert +xy_in=deg +xy_out=rad +step +proj=cart +ellps=WGS84"
    )


def _transform(coordinates: ArrayLike, direction: str) -> Floats:
    given = np.asarray(coordinates, dtype=float)
    # pyproj takes arrays of one element for scalars, with a warning; a list is left alone.
    columns = given.reshape(-1, 3).T
    x, y, z = columns.tolist() if columns.shape[1] == 1 else columns
    return np.column_stack(_geodetic_to_ecef().transform(x, y, z, direction=direction)).reshape(given.shape)


def to_ecef(positions: ArrayLike) -> Floats:
    """`[lon, lat, height]` (..., 3) as Earth-centred metres."""
    return _transform(positions, "FORWARD")


def to_geodetic(points_ecef: ArrayLike) -> Floats:
    """Earth-centred metres (..., 3) as `[lon, lat, height]`."""
    return _transform(points_ecef, "INVERSE")


def enu_axes(positions: ArrayLike) -> Floats:
    """Rotations (..., 3, 3) from east-north-up at each position into Earth-centred axes."""
    lon, lat = np.moveaxis(np.radians(np.asarray(positions, dtype=float)[..., :2]), -1, 0)
    sin_lon, cos_lon, sin_lat, cos_lat = np.sin(lon), np.cos(lon), np.sin(lat), np.cos(lat)
    x = (-sin_lon, -sin_lat * cos_lon, cos_lat * cos_lon)
    y = (cos_lon, -sin_lat * sin_lon, cos_lat * sin_lon)
    z = (np.zeros_like(lon), cos_lat, sin_lat)
    return np.stack([*x, *y, *z], axis=-1).reshape(*lon.shape, 3, 3)


def rotate_covariances(rotations: Floats, covariances: Floats) -> Floats:
    """R P Rᵀ for stacks (..., 3, 3)."""
    return rotations @ covariances @ np.swapaxes(rotations, -1, -2)


class LocalFrame:
    """Cartesian metres east, north and up of one origin."""

    def __init__(self, origin: ArrayLike) -> None:
        self.origin = np.asarray(origin, dtype=float)
        self._origin_ecef = to_ecef(self.origin)
        self._axes = enu_axes(self.origin)

    def to_local(self, positions: ArrayLike) -> Floats:
        """`[lon, lat, height]` (..., 3) in this frame."""
        return (to_ecef(positions) - self._origin_ecef) @ self._axes

    def to_geodetic(self, points: ArrayLike) -> Floats:
        """Points of this frame (..., 3) as `[lon, lat, height]`."""
        return to_geodetic(np.asarray(points, dtype=float) @ self._axes.T + self._origin_ecef)

    def rotations_from_enu(self, positions: ArrayLike) -> Floats:
        """Rotations (..., 3, 3) from east-north-up at each position into this frame."""
        return self._axes.T @ enu_axes(positions)

    def covariances_to_local(self, positions: ArrayLike, covariances_enu: Floats) -> Floats:
        """Covariances (..., 3, 3), each east-north-up at its own position, in this frame."""
        return rotate_covariances(self.rotations_from_enu(positions), covariances_enu)

    def covariances_to_enu(self, positions: ArrayLike, covariances: Floats) -> Floats:
        """The inverse of `covariances_to_local`."""
        return rotate_covariances(np.swapaxes(self.rotations_from_enu(positions), -1, -2), covariances)
