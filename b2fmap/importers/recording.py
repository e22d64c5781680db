"""A vehicle's poses with their date, and how to make them from matrices."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from b2fmap.arrays import Floats
from b2fmap.drive import Poses
from b2fmap.errors import InputError
from b2fmap.formats import fields
from b2fmap.formats.poses import DEFAULT_SIGMA_M, read_poses
from b2fmap.geometry.geodesy import LocalFrame

_ROTATION_TOLERANCE = 0.01
_EVIDENCE_M = 10.0  # of motion, before its direction is said to contradict the axes


@dataclass(frozen=True, eq=False)
class Recording:
    """A vehicle's poses, and the date that their times count from."""

    started: datetime
    poses: Poses
    skipped: int = 0  # entries of the file that were damaged, wild or repeated, or had no fix, time or height
    notes: tuple[str, ...] = ()  # how the file was read, and what had to be assumed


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
    _check_not_camera_axes(matrices)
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


def _check_not_camera_axes(matrices: Floats) -> None:
    """KITTI and most visual SLAM give a camera's poses, which move along their own z."""
    steps = np.diff(matrices[:, :3, 3], axis=0)
    forward_m, left_m, up_m = np.abs(np.einsum("nij,ni->nj", matrices[:-1, :3, :3], steps).sum(axis=0))
    if up_m > max(forward_m, left_m, _EVIDENCE_M):
        problem = "the heading contradicts the track: the vehicle moves along its own z, as in camera axes (z forward)"
        raise InputError("vehicle_to_world", f"{problem}; turn them to x forward, y left and z up, in east-north-up")
