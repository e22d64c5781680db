"""How features round their positions, derive their ids from them, and write them as GeoJSON."""

import hashlib
from datetime import UTC, datetime
from typing import Any

import numpy as np

from b2fmap.arrays import Floats, Ints
from b2fmap.geometry.basis import evaluate, polyline_parameters
from b2fmap.geometry.geodesy import to_ecef, to_geodetic

POLYLINE_TOLERANCE_M = 0.007  # with the rounding of coordinates, within 1 cm of the spline
_GEOMETRY_TYPES = {1: "Point", 2: "LineString", 3: "Polygon"}  # by the depth of the coordinates


def hashed(data: bytes) -> int:
    return (int.from_bytes(hashlib.blake2b(data, digest_size=8).digest()) >> 11) or 1


def content_id(label: str, positions: Floats) -> int:
    """A positive id below 2⁵³, which JavaScript and vector tiles both hold exactly."""
    return hashed(label.encode() + (rounded(positions) + 0.0).tobytes())


def rounded(positions: Floats) -> Floats:
    """Positions to about a millimetre."""
    return np.concatenate([positions[..., :2].round(8), positions[..., 2:].round(3)], axis=-1)


def whole_line(positions: Floats) -> Floats:
    """A polyline, rounded. Longitudes run on past ±180° so that a line over the antimeridian stays whole."""
    longitudes = positions[:, 0]
    if np.abs(longitudes).max() > 179:
        longitudes = np.unwrap((longitudes + 180) % 360 - 180, period=360)
    return rounded(np.column_stack([longitudes, positions[:, 1:]]))


def position_keys(positions: Floats) -> Ints:
    """Rounded positions (..., 3) as whole numbers, which are equal on both sides of the antimeridian."""
    keys = np.rint(positions * [1e8, 1e8, 1e3]).astype(np.int64)
    keys[..., 0] = (keys[..., 0] + 180 * 10**8) % (360 * 10**8) - 180 * 10**8
    return keys


def iso_date(seconds: float) -> str:
    return datetime.fromtimestamp(round(seconds), UTC).isoformat().replace("+00:00", "Z")


def spline_coordinates(control_points: Floats, tolerance_m: float = POLYLINE_TOLERANCE_M) -> Floats:
    """A spline as a polyline."""
    points = to_ecef(control_points)
    return whole_line(to_geodetic(evaluate(points, polyline_parameters(points, tolerance_m))))


def geojson_feature(id: int, positions: Floats, properties: dict[str, Any]) -> dict[str, Any]:
    geometry = {"type": _GEOMETRY_TYPES[positions.ndim], "coordinates": positions.tolist()}
    return {"type": "Feature", "id": id, "geometry": geometry, "properties": properties}


def support(drives: int, sigma_m: float, last_seen: float) -> dict[str, Any]:
    """The properties that say how well a fused feature is known."""
    return {"drives": drives, "sigma_m": round(sigma_m, 3), "last_seen": iso_date(last_seen)}
