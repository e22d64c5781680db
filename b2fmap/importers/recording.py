"""What every importer produces, and the steps that they share."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from b2fmap.arrays import Floats
from b2fmap.drive import Poses
from b2fmap.errors import InputError
from b2fmap.formats import fields
from b2fmap.formats.document import decompress, to_utf8
from b2fmap.formats.files import PathLike, in_file, read_file
from b2fmap.formats.poses import DEFAULT_SIGMA_M, read_poses
from b2fmap.geometry.geodesy import LocalFrame

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
VERTICAL_RATIO = DEFAULT_SIGMA_M[1] / DEFAULT_SIGMA_M[0]
_LARGEST_GEOID_M = 110.0  # sea level is nowhere further from the ellipsoid
_ROTATION_TOLERANCE = 0.01


@dataclass(frozen=True, eq=False)
class Recording:
    """A vehicle's poses, and the date that their times count from."""

    started: datetime
    poses: Poses
    skipped: int = 0  # entries of the file that were damaged or had no fix


def from_file(path: PathLike, parse: Callable[[str], Recording]) -> Recording:
    """Parse a text file, gzipped or not. Errors start with its name."""
    try:
        data = decompress(read_file(path))
        try:
            text = to_utf8(data).decode()
        except InputError:
            text = data.decode("latin-1")  # only ASCII is used, which all code pages share
        if not text.strip():
            raise InputError("", "is empty")
        return parse(re.sub(r"\r+\n?", "\n", text).rstrip("\x1a"))
    except InputError as error:
        raise in_file(path, error) from None


def sigma_from_dilution(hdop: float | None) -> tuple[float, float]:
    """A dilution of precision below one says little: errors that all satellites share remain."""
    scale = max(hdop or 1.0, 1.0)
    return DEFAULT_SIGMA_M[0] * scale, DEFAULT_SIGMA_M[1] * scale


def geoid_height(in_file_m: float | None, given_m: float | None, field: str) -> float:
    """What to add to a height above sea level to get one above the ellipsoid."""
    height = given_m if in_file_m is None or (in_file_m == 0 and given_m is not None) else in_file_m
    if height is None:
        raise InputError(
            field,
            "the height seems to be above sea level, and the file does not say how far that is above the ellipsoid; "
            "pass geoid_m (about 45 in Germany, −30 in California), or geoid_m=0 to keep the heights as they are",
        )
    if not abs(height) <= _LARGEST_GEOID_M:
        raise InputError(field, f"a geoid height of {height} is beyond ±{_LARGEST_GEOID_M:g} m; give metres")
    return height


def assemble(
    names: Sequence[str],
    dates: Sequence[datetime],
    positions: ArrayLike,
    sigmas: ArrayLike,
    quaternions_wxyz: Floats | None = None,
    skipped: int = 0,
    started: datetime | None = None,
) -> Recording:
    """Sort fixes by date, drop exact repeats, and check the rest. `names` say where each is in its file."""
    if len(dates) < 2:
        raise InputError("", f"holds {len(dates)} usable fixes; a track needs at least two")
    started = fields.read_date(started or min(dates), "date")
    t = np.array([(date - started) / timedelta(seconds=1) for date in dates])
    places, order = np.asarray(positions, dtype=float), np.argsort(t, kind="stable")
    repeats = (np.diff(t[order]) == 0) & (np.diff(places[order], axis=0) == 0).all(axis=1)
    kept = order[np.concatenate([[True], ~repeats])]
    arrays = {"t": t, "position": places, "sigma": np.asarray(sigmas, dtype=float), "quaternion_wxyz": quaternions_wxyz}
    try:
        poses = read_poses({key: array[kept] for key, array in arrays.items() if array is not None})
    except InputError as error:
        row = re.search(r"\[(\d+)\]", error.field)
        raise type(error)(names[kept[int(row[1])]] if row else "", error.problem) from None
    return Recording(started, poses, skipped)


def from_matrices(
    t: ArrayLike,
    vehicle_to_world: ArrayLike,
    *,
    origin: ArrayLike,
    started: datetime | str,
    sigma_m: tuple[float, float] = DEFAULT_SIGMA_M,
) -> Recording:
    """Poses given as matrices (n, 4, 4) or (n, 3, 4) into metres east, north and up of `origin`.

    `origin` is `[lon, lat, height]`, and `t` is seconds since `started`.
    """
    matrices = np.asarray(vehicle_to_world, dtype=float)
    if matrices.shape[1:] not in ((4, 4), (3, 4)):
        raise InputError("vehicle_to_world", f"has the shape {matrices.shape}; give (n, 4, 4) or (n, 3, 4)")
    rotations = matrices[:, :3, :3]
    skew = np.abs(rotations @ rotations.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2), initial=0)
    if (bad := ~((skew < _ROTATION_TOLERANCE) & (np.linalg.det(np.nan_to_num(rotations)) > 0))).any():
        raise InputError(f"vehicle_to_world[{fields.first(bad)}]", "is no rigid motion; use right-handed axes")
    if matrices[:, 3:, :3].any():
        raise InputError("vehicle_to_world", "has its translation in the last row; transpose the matrices")
    frame = LocalFrame(fields.read_position(origin, "origin"))
    positions = frame.to_geodetic(fields.read_array(matrices[:, :3, 3], "vehicle_to_world", 3))
    to_enu = frame.rotations_from_enu(positions).transpose(0, 2, 1) @ rotations
    poses = {
        "t": np.asarray(t),
        "position": positions,
        "quaternion_wxyz": Rotation.from_matrix(to_enu).as_quat(scalar_first=True),
        "sigma": np.tile(sigma_m, (len(matrices), 1)),
    }
    return Recording(fields.read_date(started, "started"), read_poses(poses))
