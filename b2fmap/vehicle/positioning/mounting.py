"""How the IMU is turned in the vehicle: gravity shows which way is up, and braking and bends which is forwards."""

import numpy as np
from scipy.spatial.transform import Rotation

from b2fmap.arrays import Floats, unit
from b2fmap.vehicle.settings import POSITIONING

_SQUARE = Rotation.create_group("O").as_matrix()  # the 24 ways to mount a box along the vehicle's axes
_SAMPLE_KEYFRAMES = 6  # so many make one independent sample of the vehicle's acceleration
_KNOWN_RAD = 0.15  # a forward axis that is less sure is not used
_TOLERANCE_RAD = 2 * POSITIONING.mount_sigma_rad  # the inertial graph finds so much by itself


def _levelled(force: Floats, expected: Floats, near: Floats) -> Floats:
    """The rotation closest to another that turns a measured force into the expected one."""
    return Rotation.align_vectors(unit(expected), unit(near @ force))[0].as_matrix() @ near


class Mounting:
    def __init__(self) -> None:
        self.rotation: Floats = np.eye(3)  # from the IMU's axes into the vehicle's; replaced only when it is far off
        self.faces_forward = False  # whether the forward axis has been seen, and not only assumed
        self._moments = np.zeros((7, 7))  # of rows of 1, the measured force and the expected force

    @property
    def forward(self) -> Floats:
        """In the IMU's axes."""
        return self.rotation[0]

    @property
    def up(self) -> Floats:
        return self.rotation[2]

    def level(self, measured: Floats) -> None:
        """Before any motion is known, take the mean of forces (n, 3) for gravity."""
        if len(measured) and not self._moments.any() and not self.faces_forward:
            self._adopt(_levelled(measured.mean(axis=0), np.array([0.0, 0.0, 1.0]), self.rotation), _TOLERANCE_RAD)

    def update(self, measured: Floats, expected: Floats) -> None:
        """Compare a window's forces (n, 3) with those of its motion, together with all that was remembered."""
        moments = self._moments + _moments(measured, expected)
        count = moments[0, 0]
        if count < 2 * _SAMPLE_KEYFRAMES:
            return
        mean = moments[0, 1:] / count
        covariance = moments[1:, 1:] / count - np.outer(mean, mean)
        mean_measured, mean_expected = np.split(mean, 2)
        level = _levelled(mean_measured, mean_expected, self.rotation)
        (of_measured, _), (cross, of_expected) = (np.hsplit(half, 2) for half in np.vsplit(covariance, 2))
        # Changes of force give the turn about the vertical, and neither a bias nor a tilt has any part in those.
        (xx, xy), (yx, yy) = (cross @ level.T)[:2, :2]
        power = np.trace((level @ of_measured @ level.T)[:2, :2]) * np.trace(of_expected[:2, :2])
        agreement = np.hypot(xx + yy, yx - xy) ** 2
        sigma_rad = np.sqrt(max(power - agreement, 0) / max(agreement, 1e-12) * _SAMPLE_KEYFRAMES / count)
        self.faces_forward = bool(sigma_rad < _KNOWN_RAD and agreement > power / 4 > 1e-6)
        if self.faces_forward:
            turn = Rotation.from_rotvec(unit(mean_expected) * np.arctan2(yx - xy, xx + yy))
            self._adopt(turn.as_matrix() @ level, sigma_rad)
        else:
            self._adopt(level, 0.0)

    def remember(self, measured: Floats, expected: Floats) -> None:
        """Keep what the keyframes showed that leave the window."""
        self._moments += _moments(measured, expected)

    def _adopt(self, estimate: Floats, sigma_rad: float) -> None:
        if Rotation.from_matrix(estimate @ self.rotation.T).magnitude() > _TOLERANCE_RAD + 2 * sigma_rad:
            angles = Rotation.from_matrix(_SQUARE @ estimate.T).magnitude()
            self.rotation = _SQUARE[angles.argmin()] if angles.min() < _TOLERANCE_RAD else estimate


def _moments(measured: Floats, expected: Floats) -> Floats:
    rows = np.column_stack([np.ones(len(measured)), measured, expected])
    return rows.T @ rows
