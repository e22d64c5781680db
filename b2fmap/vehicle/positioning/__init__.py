"""From GNSS, wheels and gyro to smooth poses. `estimator.PoseEstimator` is the way in."""
