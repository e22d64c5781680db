"""The factor graph on SE(3): odometry, GNSS, signs as landmarks and loop closures."""

import gtsam
import numpy as np
from scipy.spatial.transform import Rotation

from b2fmap.alignment.keyframes import Closures, Keyframes
from b2fmap.alignment.settings import GRAPH
from b2fmap.arrays import Floats, Ints, interpolate, left_of, unit
from b2fmap.scene.stations import STATION_STEP_M
from b2fmap.scene.tables import Scene, rotation_matrices

_noise = gtsam.noiseModel
_RIDGE = 1e-6 * np.eye(6)  # GTSAM takes no singular information


def _matrices(rotations: Floats, translations: Floats) -> Floats:
    poses = np.tile(np.eye(4), (len(translations), 1, 1))
    poses[:, :3, :3], poses[:, :3, 3] = rotations, translations
    return poses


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

    def __init__(self, uploaded: Scene, keyframes: Keyframes) -> None:
        self._keyframes = keyframes
        self._stations = len(uploaded.tracks)
        at = uploaded.tracks[keyframes.rows]
        forward, left = unit(at.forward), np.column_stack([left_of(at.forward), np.zeros(len(at))])
        self._uploaded = _matrices(np.stack([forward, left, np.cross(forward, left)], axis=2), at.points)
        self._poses = self._uploaded.copy()
        self._own = gtsam.NonlinearFactorGraph()

        linked = np.flatnonzero(np.diff(uploaded.tracks.run[keyframes.rows]) == 0)
        self._add_odometry(linked, np.diff(keyframes.rows)[linked] * STATION_STEP_M, at.sigma_m[linked, 0])
        submap_m = np.bincount(keyframes.of_station) * STATION_STEP_M
        run = uploaded.tracks.run[keyframes.rows]
        # A run without any fix is still held, loosely, where it was uploaded.
        held = at.has_gnss | (np.bincount(run, at.has_gnss)[run] == 0)
        # A short drive is one fix, however short.
        share = submap_m / np.minimum(np.bincount(run, submap_m)[run], 2 * GRAPH.gnss_correlation_m)
        self._add_priors(np.flatnonzero(held), at.sigma_m, share)

    def _add_odometry(self, first: Ints, length_m: Floats, gnss_m: Floats) -> None:
        walk = [*[GRAPH.drift_tilt_rad] * 2, GRAPH.drift_heading_rad, *[GRAPH.drift_m] * 2, GRAPH.drift_up_m]
        scale = np.sqrt(length_m) * np.clip(gnss_m / GRAPH.drift_gnss_m, 0.25, 3)
        information = np.eye(6) / np.outer(scale, walk)[:, None] ** 2
        relative = np.linalg.inv(self._uploaded[first]) @ self._uploaded[first + 1]
        _add_between(self._own, first, first + 1, relative, information, GRAPH.odometry_cauchy_sigmas)

    def _add_priors(self, fixed: Ints, sigma_m: Floats, share: Floats) -> None:
        """`share` is the part of one independent fix that each keyframe stands for."""
        for key in fixed.tolist():
            root = np.sqrt(share[key])
            kernel = _noise.mEstimator.Huber.Create(GRAPH.gnss_huber_sigmas * root)
            model = _noise.Robust.Create(kernel, _noise.Diagonal.Sigmas(sigma_m[key, [0, 0, 1]] / root))
            self._own.add(gtsam.GPSFactor(key, self._uploaded[key, :3, 3], model))
        attitude = _noise.Diagonal.Sigmas(np.array([*GRAPH.attitude_rad, 1e3, 1e3, 1e3]))
        for key, pose in enumerate(self._uploaded):
            self._own.addPriorPose3(key, gtsam.Pose3(pose), attitude)

    def shift(self, shift: Floats) -> None:
        """Move the estimate of each keyframe, (n, 3), to start the next solve from there."""
        self._poses[:, :3, 3] += shift

    def corrections(self) -> tuple[Floats, Floats]:
        """The estimate, as a shift and a turn of each uploaded station."""
        turn = Rotation.from_matrix(self._poses[:, :3, :3] @ np.swapaxes(self._uploaded[:, :3, :3], 1, 2)).as_rotvec()
        shift = self._poses[:, :3, 3] - self._uploaded[:, :3, 3]
        stations, known = np.arange(self._stations, dtype=float), self._keyframes.rows.astype(float)
        return interpolate(stations, known, shift), interpolate(stations, known, turn)

    def solve(
        self,
        closures: Closures,
        kernels_sigmas: tuple[float, ...],
        scene: Scene | None = None,
        landmark: Ints | None = None,
    ) -> None:
        """Take one Gauss-Newton step for each width of the closures' Cauchy kernel.

        `landmark` labels the signs of `scene`, which is where the estimate now puts them.
        """
        values = gtsam.Values()
        for key, pose in enumerate(self._poses):
            values.insert(key, gtsam.Pose3(pose))
        base = gtsam.NonlinearFactorGraph(self._own)
        if scene is not None and landmark is not None:
            self._add_landmarks(base, values, scene, landmark)

        poses, to_body = self._poses[closures.keyframe], np.zeros((len(closures), 6, 6))
        to_body[:, :3, :3] = to_body[:, 3:, 3:] = np.swapaxes(poses[:, :3, :3], 1, 2)
        stepped = _matrices(
            rotation_matrices(closures.step[:, :3]) @ poses[:, :3, :3], poses[:, :3, 3] + closures.step[:, 3:]
        )
        relative = np.linalg.inv(self._poses[closures.partner]) @ stepped
        information = to_body @ closures.information @ np.swapaxes(to_body, 1, 2) * closures.trust[:, None, None]
        width = None
        for sigmas in kernels_sigmas:
            if sigmas != width:
                graph, width = gtsam.NonlinearFactorGraph(base), sigmas
                _add_between(
                    graph, closures.partner, closures.keyframe, relative, information, sigmas * np.sqrt(closures.trust)
                )
            values = values.retract(graph.linearize(values).optimize())

        solved = gtsam.utilities.extractPose3(values)[: len(self._poses)]
        self._poses = _matrices(solved[:, :9].reshape(-1, 3, 3), solved[:, 9:])

    def _add_landmarks(
        self, graph: gtsam.NonlinearFactorGraph, values: gtsam.Values, scene: Scene, landmark: Ints
    ) -> None:
        """A sign is a pose whose axes stay the scene's, because GTSAM's Python has no pose-to-point factor."""
        shared = np.bincount(landmark)[landmark] > 1
        signs, keys = scene.signs[shared], len(self._poses) + landmark[shared]
        seen, keyframe = _matrices(np.eye(3), signs.points), self._keyframes.of(signs.row)
        upright = _noise.Diagonal.Sigmas(np.array([1e-2] * 3 + [1e3] * 3))
        for key, first in zip(*np.unique(keys, return_index=True)):
            values.insert(int(key), gtsam.Pose3(seen[first]))
            graph.addPriorPose3(int(key), gtsam.Pose3(seen[first]), upright)
        information = np.zeros((len(signs), 6, 6))
        information[:, 3:, 3:] = np.linalg.inv(signs.covariances + GRAPH.sign_floor_m**2 * np.eye(3))
        _add_between(
            graph, keyframe, keys, np.linalg.inv(self._poses[keyframe]) @ seen, information, GRAPH.sign_cauchy_sigmas
        )
