"""The factor graph on SE(3): odometry, GNSS, landmarks and loop closures (equation 12 of the paper)."""

from itertools import groupby

import gtsam
import numpy as np
from scipy.spatial.transform import Rotation

from b2fmap.alignment.keyframes import ROTATION, SHIFT, Closures, Keyframes
from b2fmap.alignment.settings import GRAPH
from b2fmap.arrays import Floats, Ints, interpolate, unit
from b2fmap.scene.stations import STATION_STEP_M
from b2fmap.scene.tables import Scene, rotation_matrices

_noise = gtsam.noiseModel
_RIDGE = 1e-6 * np.eye(6)  # GTSAM takes no singular information
_FREE = 1e3  # a sigma that holds nothing


def _matrices(rotations: Floats, translations: Floats) -> Floats:
    poses = np.tile(np.eye(4), (len(translations), 1, 1))
    poses[:, :3, :3], poses[:, :3, 3] = rotations, translations
    return poses


def _between(first: Floats, second: Floats) -> Floats:
    """The poses (n, 4, 4) of the second in the frames of the first."""
    back = np.swapaxes(first[:, :3, :3], 1, 2)
    return _matrices(back @ second[:, :3, :3], np.einsum("nij,nj->ni", back, second[:, :3, 3] - first[:, :3, 3]))


def _add_between(
    graph: gtsam.NonlinearFactorGraph,
    first: Ints,
    second: Ints,
    relative: Floats,
    information: Floats,
    cauchy_sigmas: Floats | float,
) -> None:
    roots = np.swapaxes(np.linalg.cholesky(information + _RIDGE), 1, 2)
    widths = np.broadcast_to(cauchy_sigmas, len(first)).tolist()
    kernels = {width: _noise.mEstimator.Cauchy.Create(width) for width in set(widths)}
    for a, b, measured, root, width in zip(first.tolist(), second.tolist(), relative, roots, widths):
        model = _noise.Robust.Create(kernels[width], _noise.Gaussian.SqrtInformation(root, False))
        graph.add(gtsam.BetweenFactorPose3(a, b, gtsam.Pose3(measured), model))


class PoseGraph:
    """The current estimate of every keyframe's pose. Each `solve` improves it with a new set of closures."""

    def __init__(self, uploaded: Scene, keyframes: Keyframes, lift_m: Floats) -> None:
        """`lift_m` brings each station's height to the common datum."""
        self._keyframes = keyframes
        self._stations = len(uploaded.tracks)
        self._at = at = uploaded.tracks[keyframes.rows]
        self._run = uploaded.tracks.run[keyframes.rows]
        forward = unit(at.forward)
        left = np.column_stack([at.left, np.zeros(len(at))])
        self._uploaded = _matrices(np.stack([forward, left, np.cross(forward, left)], axis=2), at.points)
        self._lifted = self._uploaded.copy()
        self._lifted[:, 2, 3] += lift_m[keyframes.rows]
        self._poses = self._lifted.copy()
        self._own = gtsam.NonlinearFactorGraph()

    def hold(self, sigma_m: Floats, share: Floats, pull: Floats | None = None) -> None:
        """Set the factors of each drive's own poses. The arguments are by station.

        `share` is what its fixes count for. `pull` (n, 2) moves the poses that it uploaded, on behalf of other drives.
        """
        rows = self._keyframes.rows
        measured = self._lifted.copy()
        if pull is not None:
            measured[:, :2, 3] += pull[rows]
        self._own = gtsam.NonlinearFactorGraph()
        self._add_odometry(measured)
        self._add_priors(measured, sigma_m[rows], share[rows])

    def _add_odometry(self, measured: Floats) -> None:
        first = np.flatnonzero(np.diff(self._run) == 0)
        length_m = np.diff(self._keyframes.rows)[first] * STATION_STEP_M
        walk = [*[GRAPH.drift_tilt_rad] * 2, GRAPH.drift_heading_rad, *[GRAPH.drift_m] * 2, GRAPH.drift_up_m]
        scale = np.sqrt(length_m) * np.clip(self._at.sigma_m[first, 0] / GRAPH.drift_gnss_m, *GRAPH.drift_scales)
        information = np.eye(6) / np.outer(scale, walk)[:, None] ** 2
        relative = _between(measured[first], measured[first + 1])
        _add_between(self._own, first, first + 1, relative, information, GRAPH.odometry_cauchy_sigmas)

    def _add_priors(self, measured: Floats, sigma_m: Floats, share: Floats) -> None:
        run, has_gnss = self._run, self._at.has_gnss
        submap_m = np.bincount(self._keyframes.of_station) * STATION_STEP_M
        # The part of one independent fix that each keyframe stands for. A short drive is one fix, however short.
        root = np.sqrt(share * submap_m / np.minimum(np.bincount(run, submap_m)[run], GRAPH.fix_length_m))
        sigmas = sigma_m[:, [0, 0, 1]] / root[:, None]
        # A run without any fix is still held, loosely, where it was uploaded.
        held = has_gnss | (np.bincount(run, has_gnss)[run] == 0)
        for key in np.flatnonzero(held).tolist():
            kernel = _noise.mEstimator.Huber.Create(GRAPH.gnss_huber_sigmas * root[key])
            model = _noise.Robust.Create(kernel, _noise.Diagonal.Sigmas(sigmas[key]))
            self._own.add(gtsam.GPSFactor(key, measured[key, :3, 3], model))
        attitude = _noise.Diagonal.Sigmas(np.array([*GRAPH.attitude_rad, *[_FREE] * 3]))
        for key, pose in enumerate(measured):
            self._own.addPriorPose3(key, gtsam.Pose3(pose), attitude)

    def shift(self, shift: Floats) -> None:
        """Move the estimate of each keyframe, (n, 2), to start the next solve from there."""
        self._poses[:, :2, 3] += shift

    def corrections(self) -> tuple[Floats, Floats]:
        """The estimate, as a shift and a rotation vector of each uploaded station."""
        rotation = Rotation.from_matrix(self._poses[:, :3, :3] @ np.swapaxes(self._uploaded[:, :3, :3], 1, 2))
        shift = self._poses[:, :3, 3] - self._uploaded[:, :3, 3]
        stations = np.arange(self._stations, dtype=float)
        known = self._keyframes.rows.astype(float)
        return interpolate(stations, known, shift), interpolate(stations, known, rotation.as_rotvec())

    def solve(
        self,
        closures: Closures,
        kernels_sigmas: tuple[float, ...],
        scene: Scene | None = None,
        landmark: Ints | None = None,
    ) -> None:
        """Take one Gauss-Newton step for each width of the Cauchy kernel on closures and landmarks.

        `landmark` labels the signs of `scene`, which is where the estimate now puts them.
        """
        values = gtsam.Values()
        for key, pose in enumerate(self._poses):
            values.insert(key, gtsam.Pose3(pose))
        base = gtsam.NonlinearFactorGraph(self._own)
        if scene is not None and landmark is not None:
            self._add_landmarks(base, values, scene, landmark, kernels_sigmas[0])

        poses = self._poses[closures.keyframe]
        to_body = np.zeros((len(closures), 6, 6))
        to_body[:, :3, :3] = to_body[:, 3:, 3:] = np.swapaxes(poses[:, :3, :3], 1, 2)
        rotations = rotation_matrices(closures.step[:, ROTATION]) @ poses[:, :3, :3]
        relative = _between(
            self._poses[closures.partner], _matrices(rotations, poses[:, :3, 3] + closures.step[:, SHIFT])
        )
        information = to_body @ closures.information @ np.swapaxes(to_body, 1, 2) * closures.trust[:, None, None]
        for sigmas, steps in groupby(kernels_sigmas):
            graph = gtsam.NonlinearFactorGraph(base)
            widths = sigmas * np.sqrt(closures.trust)
            _add_between(graph, closures.partner, closures.keyframe, relative, information, widths)
            for _ in steps:
                values = values.retract(graph.linearize(values).optimize())

        solved = gtsam.utilities.extractPose3(values)[: len(self._poses)]
        self._poses = _matrices(solved[:, :9].reshape(-1, 3, 3), solved[:, 9:])

    def _add_landmarks(
        self,
        graph: gtsam.NonlinearFactorGraph,
        values: gtsam.Values,
        scene: Scene,
        landmark: Ints,
        cauchy_sigmas: float,
    ) -> None:
        """A sign is a pose whose axes stay the scene's, because GTSAM's Python has no pose-to-point factor."""
        shared = np.bincount(landmark)[landmark] > 1
        signs, keys = scene.signs[shared], len(self._poses) + landmark[shared]
        seen, keyframe = _matrices(np.eye(3), signs.points), self._keyframes.of(signs.row)
        upright = _noise.Diagonal.Sigmas(np.array([1 / _FREE] * 3 + [_FREE] * 3))
        for key, first in zip(*np.unique(keys, return_index=True)):
            values.insert(int(key), gtsam.Pose3(seen[first]))
            graph.addPriorPose3(int(key), gtsam.Pose3(seen[first]), upright)
        information = np.zeros((len(signs), 6, 6))
        information[:, 3:, 3:] = np.linalg.inv(signs.covariances + GRAPH.sign_floor_m**2 * np.eye(3))
        _add_between(graph, keyframe, keys, _between(self._poses[keyframe], seen), information, cauchy_sigmas)
