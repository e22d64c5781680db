"""The localiser's numbers. A `walk` is the standard deviation that a random walk reaches in one second or metre."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Motion:
    step_s: float = 0.2  # the longest step of a prediction; a car turns by under 10° in it
    silence_s: float = 10.0  # with no measurement for this long, the vehicle may be anywhere
    # What is not known of a vehicle at its start: one standard deviation each.
    gyro_bias_rad_s: float = 0.003  # a MEMS gyro that its maker's software has zeroed
    gyro_scale: float = 0.01
    wheel_scale: float = 0.02  # tyre wear and pressure
    lever_m: float = 1.0  # from the rear axle to the sensors, which swing out in a turn
    camera_yaw_rad: float = 0.02  # a camera stuck to the windscreen by hand
    camera_scale: float = 0.03  # sideways; it follows from the height that the camera assumes
    fix_delay_s: float = 0.25  # fixes are often stamped when they arrive, up to 0.6 s late
    # With a gyro and wheels, for each second.
    gyro_walk_rad: float = 0.001
    gyro_bias_walk_rad_s: float = 3e-5  # as it warms up
    # For each metre. Mostly this is the map's frame, which stretches and bends with its drives' GNSS errors.
    along_walk_m: float = 0.02
    sideways_walk_m: float = 0.01
    heading_walk_rad: float = 3e-4
    calibration_walk: float = 3e-5  # of scales and the camera's yaw: load and tyre pressure change
    # Without a gyro or wheels, for each second: what a driver does.
    speed_walk_m_s: float = 1.0
    swerve_walk_m_s2: float = 2.0  # of the sideways acceleration,
    turn_walk_rad_s: float = 0.3  # but at most this of the turn rate, which a slow car's steering bounds
    turn_memory_s: float = 4.0  # a turn ends after about this long
    # Gears, for wheel speed without a sign.
    standing_m_s: float = 0.5  # below this the gear may change
    fastest_reverse_m_s: float = 6.0
    reversing_log_odds: float = -3.0  # one start in twenty is backwards


@dataclass(frozen=True)
class Fixes:
    fast_share: float = 0.6  # of a receiver's variance changes with the satellites in view and their echoes,
    fast_memory_s: float = 30.0
    slow_memory_s: float = 600.0  # and the rest with the ionosphere
    white_share: float = 0.1  # of its sigma is new in each fix
    least_interval_s: float = 0.19  # faster fixes repeat the same error
    outlier_chi2: float = 14.0  # one in a thousand, with two degrees of freedom
    learning_s: float = 20.0  # to notice that a receiver errs more than it states,
    most_understated: float = 5.0  # by up to this factor
    offset_memory_s: float = 100.0  # of the mean sideways offset, by which fixes choose between lanes
    lost_s: float = 4.0  # of outliers in a row restart the filter,
    lost_m: float = 50.0  # unless the lines fit and the fixes are nearer than this: echoes in a street
    start_m: float = 5.0  # and at least twice their sigma between two fixes show a heading
    start_window_s: float = 10.0  # over longer, the receiver's own wander could cover that distance
    usual_map_sigma_m: float = 0.5  # between the map's frame and the Earth's, until a line nearby states it


@dataclass(frozen=True)
class Camera:
    ahead_m: float = 40.0  # further points depend too much on the camera's pitch
    aside_m: float = 12.0
    most_points: int = 120  # of a frame; more add time and no accuracy
    least_confidence: float = 0.2
    near_sigma_m: float = 0.06  # of a point, sideways, until the detector's noise is learnt
    sigma_per_m: float = 0.003  # more for each metre ahead
    most_noise: float = 4.0  # times those
    learning_frames: float = 50.0
    independent_points: float = 3.0  # a marking's points err together, and count as at most this many
    line_share: float = 0.14  # of a map line's sigma is its own; it shares the rest with the lines round it
    landmark_share: float = 0.4  # likewise
    landmark_sigma_m: float = 0.2  # of a sighting; the range adds:
    range_share: float = 0.03  # along the ray, for one camera judges distance poorly
    bearing_rad: float = 0.005  # across it
    landmark_view_m: float = 30.0  # a landmark is in view for this long, and its error in the map counts once
    landmark_chi2: float = 14.0
    level_m: float = 2.5  # what lies further above or below is on another deck,
    grade: float = 0.08  # allowing for this slope


@dataclass(frozen=True)
class Hypotheses:
    most: int = 8
    least_log_odds: float = -25.0  # against the best, to be kept
    vague_m: float = 0.35  # with a larger sideways sigma, the nearest line may be the wrong one
    same_m: float = 0.5  # nearer hypotheses are one
    search_every_m: float = 25.0  # and at every fifth of that while no marking fits
    search_reach_m: float = 12.0  # three lanes
    evidence_m: float = 25.0  # frames count as one over this distance: they see the same paint and the same map
    # Likelihoods of a detection, against one on a road of which nothing is known.
    unmapped: float = 0.3  # it is false, or the map lacks it
    matched: float = 4.0  # it lies on its line: lines are 3.5 m apart, and it is within 0.45 m
    wrong_type: float = 0.25  # a factor on that
    off_lane: float = 0.5  # the vehicle is in no lane of its direction
    on_map_log_odds: float = 2.0  # that the map has the road which a vehicle is near
    moved_paint_log_odds: float = -8.0  # that the lines have been moved, starting here,
    moved_paint_m: float = 1.0  # by about this much,
    moved_paint_walk_m: float = 0.02  # which changes for each metre,
    moved_paint: float = 0.9  # and the likelihood of its lasting another `evidence_m`
    off_map_m: float = 60.0  # with no lane and no line for this long, the pose is GNSS's. A junction is shorter


@dataclass(frozen=True)
class Supply:
    late_s: float = 2.0  # older measurements are dropped, as the tracker refuses them
    ahead_s: float = 10.0  # of driving is fetched ahead
    aside_m: float = 25.0  # and this much beside it
    refresh_s: float = 600.0  # of driving, after which the server is asked whether a patch has changed
    retry_s: float = 5.0  # on the clock, after a failure
    timeout_s: float = 20.0
    connections: int = 3
    most_patches: int = 64  # in memory: several times what lies round and ahead of a vehicle


MOTION = Motion()
FIXES = Fixes()
CAMERA = Camera()
HYPOTHESES = Hypotheses()
SUPPLY = Supply()
