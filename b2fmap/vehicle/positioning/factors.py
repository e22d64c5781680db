"""The factors of the inertial graph, in Earth-centred axes.

Keyframe k has a pose X(k), a velocity V(k), the IMU's biases B(k), and a vector C(k) of the errors that
change slowly. Treating those as white noise would bend the track towards every wander of the receiver.
"""

from collections.abc import Callable

import gtsam
import numpy as np
from gtsam.symbol_shorthand import B, C, V, X

from b2fmap.arrays import Floats
from b2fmap.geometry.geodesy import enu_axes, to_ecef
from b2fmap.vehicle.positioning.keyframes import Fix, ImuSteps
from b2fmap.vehicle.settings import INERTIAL, POSITIONING, SD

# The parts of C(k). The receiver's error is east-north-up in its own sigmas, the SD map's east-north in metres.
GNSS_ERROR = slice(0, 3)
WHEEL_SCALE, MOUNT_YAW, MOUNT_PITCH, LEVER = range(3, 7)
SD_ERROR = slice(7, 9)
SLOW = 9
_SLOW_SIGMAS = np.array(
    [1.0] * 3
    + [POSITIONING.wheel_scale_sigma, *[POSITIONING.mount_sigma_rad] * 2, POSITIONING.lever_sigma_m]
    + [SD.sigma_m * np.sqrt(SD.fleet)] * 2
)
_FIRST_POSE_SIGMAS = np.array([0.2, 0.2, 1.0, 1e3, 1e3, 1e3])  # rotation first; weak, but roll needs it
_FIRST_VELOCITY_SIGMA_M_S = 30.0
_STANDING_SIGMAS = np.array([1e-3] * 3 + [0.02] * 3)
_HUBER = gtsam.noiseModel.mEstimator.Huber.Create(1.5)  # convex, so a track that has drifted is still drawn back
_CAUCHY = gtsam.noiseModel.mEstimator.Cauchy.Create(1.5)

_Model = Callable[..., tuple[Floats, list[Floats]]]


def _sigmas(sigmas: Floats, kernel: object = None) -> gtsam.noiseModel.Base:
    model = gtsam.noiseModel.Diagonal.Sigmas(sigmas)
    return model if kernel is None else gtsam.noiseModel.Robust.Create(kernel, model)


def _on_state(k: int, noise: gtsam.noiseModel.Base, model: _Model) -> gtsam.CustomFactor:
    """A factor whose model maps rotation, position, velocity and slow errors to a residual and three Jacobians."""
    keys = [X(k), V(k), C(k)]

    def residual(_: gtsam.CustomFactor, values: gtsam.Values, jacobians: list[Floats] | None) -> Floats:
        pose = values.atPose3(keys[0]).matrix()
        error, blocks = model(pose[:3, :3], pose[:3, 3], values.atVector(keys[1]), values.atVector(keys[2]))
        if jacobians is not None:
            jacobians[0], jacobians[1], jacobians[2] = blocks
        return error

    return gtsam.CustomFactor(noise, keys, residual)


def priors(k: int, state: gtsam.NavState) -> list[gtsam.NonlinearFactor]:
    biases = np.repeat([INERTIAL.accel_bias_m_s2, INERTIAL.gyro_bias_rad_s], 3)
    return [
        gtsam.PriorFactorPose3(X(k), state.pose(), _sigmas(_FIRST_POSE_SIGMAS)),
        gtsam.PriorFactorVector(V(k), state.velocity(), _sigmas(np.full(3, _FIRST_VELOCITY_SIGMA_M_S))),
        gtsam.PriorFactorConstantBias(B(k), gtsam.imuBias.ConstantBias(), _sigmas(biases)),
        gtsam.PriorFactorVector(C(k), np.zeros(SLOW), _sigmas(_SLOW_SIGMAS)),
    ]


def preintegrate(imu: ImuSteps, up: Floats, bias: gtsam.imuBias.ConstantBias) -> gtsam.PreintegratedImuMeasurements:
    """Each interval has its own direction of gravity, so the Earth may curve away under a long drive."""
    params = gtsam.PreintegrationParams(-INERTIAL.gravity_m_s2 * up)
    params.setGyroscopeCovariance(np.diag(imu.gyro_noise**2))
    params.setAccelerometerCovariance(np.diag(imu.accel_noise**2))
    params.setIntegrationCovariance(1e-6 * np.eye(3))
    summary = gtsam.PreintegratedImuMeasurements(params, bias)
    for accel, gyro, step_s in zip(imu.accel, imu.gyro, imu.steps_s.tolist()):
        summary.integrateMeasurement(accel, gyro, step_s)
    return summary


def inertial(k: int, summary: gtsam.PreintegratedImuMeasurements) -> list[gtsam.NonlinearFactor]:
    walk = np.repeat([INERTIAL.accel_bias_walk, INERTIAL.gyro_bias_walk], 3) * np.sqrt(summary.deltaTij())
    return [
        gtsam.ImuFactor(X(k - 1), V(k - 1), X(k), V(k), B(k - 1), summary),
        gtsam.BetweenFactorConstantBias(B(k - 1), B(k), gtsam.imuBias.ConstantBias(), _sigmas(walk)),
    ]


def standing(k: int) -> gtsam.NonlinearFactor:
    return gtsam.BetweenFactorPose3(X(k - 1), X(k), gtsam.Pose3(), _sigmas(_STANDING_SIGMAS, _HUBER))


def slow_change(k: int, seconds: float, metres: float, outage: bool) -> gtsam.NonlinearFactor:
    """First-order Gauss-Markov processes from C(k − 1) to C(k).

    All vehicles share the SD map's error. Beside GNSS its variance is therefore multiplied by the size of a fleet, so
    that the fleet counts the map once. In an outage it changes at its true rate, and the map's shape guides the track.
    """
    ages = np.full(SLOW, seconds / POSITIONING.calibration_memory_s)
    ages[GNSS_ERROR] = seconds / POSITIONING.gnss_memory_s
    ages[SD_ERROR] = max(metres, seconds) / SD.memory_m / (SD.fleet if outage else 1)
    noise = _sigmas(_SLOW_SIGMAS * np.sqrt(-np.expm1(-2 * ages)))
    linear = gtsam.JacobianFactor(C(k - 1), -np.diag(np.exp(-ages)), C(k), np.eye(SLOW), np.zeros(SLOW), noise)
    origin = gtsam.Values()
    origin.insert(C(k - 1), np.zeros(SLOW))
    origin.insert(C(k), np.zeros(SLOW))
    return gtsam.LinearContainerFactor(linear, origin)


def gnss(k: int, fix: Fix, after_s: float, force_ecef: Floats) -> gtsam.NonlinearFactor:
    """A fix is the position, carried on to the moment when it was taken, plus the receiver's slow error."""
    to_enu = enu_axes(fix.position).T
    acceleration = force_ecef - INERTIAL.gravity_m_s2 * to_enu[2]
    measured = to_ecef(fix.position) - acceleration * after_s**2 / 2
    sigma = np.maximum(fix.sigma[[0, 0, 1]], POSITIONING.least_gnss_sigma_m)
    by_slow = np.zeros((3, SLOW))
    by_slow[:, GNSS_ERROR] = np.diag(sigma)

    def model(rotation: Floats, position: Floats, velocity: Floats, slow: Floats) -> tuple[Floats, list[Floats]]:
        by_pose = np.zeros((3, 6))
        by_pose[:, 3:] = to_enu @ rotation
        error = to_enu @ (position + after_s * velocity - measured) + by_slow @ slow
        return error, [by_pose, after_s * to_enu, by_slow]

    unmodelled_m = after_s**2 / 2  # for an error of 1 m/s² in the acceleration
    return _on_state(k, _sigmas(np.hypot(POSITIONING.gnss_white_share * sigma, unmodelled_m), _HUBER), model)


def rolling(k: int, speed_m_s: float | None, imu: ImuSteps | None) -> gtsam.NonlinearFactor:
    """A car goes where its wheels point, and as fast as they turn. Wheel speed is taken without its sign."""
    _, _, yaw_rate = np.zeros(3) if imu is None else imu.gyro[-1]
    _, sideways, _ = np.zeros(3) if imu is None else imu.force
    wheels = float(speed_m_s is not None)
    speed = abs(speed_m_s or 0.0)

    def model(rotation: Floats, _: Floats, velocity: Floats, slow: Floats) -> tuple[Floats, list[Floats]]:
        x, y, z = own = velocity @ rotation
        gear = wheels if x >= 0 else -wheels
        mix = np.array([[gear * (1 + slow[WHEEL_SCALE]), 0, 0], [-slow[MOUNT_YAW], 1, 0], [-slow[MOUNT_PITCH], 0, 1]])
        by_pose = np.zeros((3, 6))
        by_slow = np.zeros((3, SLOW))
        by_pose[:, :3] = mix @ [[0, -z, y], [z, 0, -x], [-y, x, 0]]
        by_slow[0, WHEEL_SCALE] = gear * x
        by_slow[1, LEVER] = -yaw_rate
        by_slow[1, MOUNT_YAW] = by_slow[2, MOUNT_PITCH] = -x
        return mix @ own - (speed, slow[LEVER] * yaw_rate, 0), [by_pose, mix @ rotation.T, by_slow]

    slip = POSITIONING.slip_sigma_m_s
    sigmas = [POSITIONING.wheel_sigma_m_s, np.hypot(slip, POSITIONING.slip_per_lateral_s * sideways), 2 * slip]
    return _on_state(k, _sigmas(np.array(sigmas), _HUBER), model)


def registration(k: int, on_map: Floats, left: Floats, left_en: Floats, sigma_m: float) -> gtsam.NonlinearFactor:
    """Across the road, the vehicle's place on the SD+ map is its position plus that map's slow error."""
    by_slow = np.zeros((1, SLOW))
    by_slow[0, SD_ERROR] = left_en

    def model(rotation: Floats, position: Floats, _: Floats, slow: Floats) -> tuple[Floats, list[Floats]]:
        by_pose = np.concatenate([np.zeros(3), left @ rotation])[None]
        return left @ (position - on_map) + by_slow @ slow, [by_pose, np.zeros((1, 3)), by_slow]

    return _on_state(k, _sigmas(np.array([sigma_m]), _CAUCHY), model)
