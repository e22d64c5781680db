"""Every threshold of the on-vehicle pipeline. One set serves all roads and sensors."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StreamSettings:
    disorder_s: float = 2.0  # how far one channel may lag another; buses and detectors have latency
    batch_s: float = 5.0  # poses are passed on in batches, so that they are handled as arrays
    closest_poses_s: float = 0.04  # faster poses add nothing to an interpolation
    longest_pose_gap_s: float = 5.0  # frames inside a longer gap cannot be placed
    fastest_m_s: float = 150.0  # a faster step between two poses is a jump, not a movement
    upload_period_s: float = 0.5  # between the poses of the drive
    held_s: float = 1.5  # a logger that is faster than its receiver writes each fix again for up to this long
    halting_m_s: float = 3.0  # a position that freezes at a higher speed is stale
    hardest_braking_m_s2: float = 15.0  # a wheel speed that falls to zero faster has dropped out


@dataclass(frozen=True)
class HeadingSettings:
    lag_s: float = 20.0  # either side of a pose; long enough to see a parking manoeuvre end
    level_density: float = 0.05  # m²/s³, of a car's acceleration on a straight road
    height_density: float = 0.005  # the same for its climb, which changes far more slowly
    bend_m_s2: float = 0.8  # the sideways acceleration at which the first of these doubles...
    bend_s: float = 1.0  # ...for this long either side
    heading_sigma_rad: float = 0.035  # with a worse heading, frames are not used
    slowest_m_s: float = 0.5  # less may be the wander of a standing receiver
    gear_change_rad: float = 2.0  # no car turns this much from one pose to the next
    fastest_reverse_m_s: float = 5.0  # anything faster is taken to be forwards


@dataclass(frozen=True)
class InertialSettings:
    slowest_s: float = 0.11  # between the samples of an IMU that is integrated; of a slower one, only turns are used
    # White noise is measured from the samples; these floors stand for what the samples do not show.
    gyro_noise_floor: float = 3e-4  # rad/s/√Hz
    accel_noise_floor: float = 1e-2  # m/s²/√Hz
    gyro_bias_rad_s: float = 5e-3  # these two are the sigmas of a consumer IMU at switch-on
    accel_bias_m_s2: float = 0.2
    gyro_bias_walk: float = 2e-5  # rad/s/√s
    accel_bias_walk: float = 2e-3  # m/s²/√s
    gravity_m_s2: float = 9.806  # the local difference, up to 0.03, goes into the accelerometer's bias


@dataclass(frozen=True)
class PositioningSettings:
    keyframe_s: float = 0.5  # between states: a car's motion is close to a clothoid for so long
    solve_every_s: float = 15.0  # half the lag, so that each keyframe is solved three times
    parked_solve_s: float = 60.0  # the same while the vehicle stands
    lag_s: float = 30.0  # hindsight behind every pose that is passed on
    longest_lag_s: float = 180.0  # an outage up to this long is smoothed from both of its ends
    start_distance_m: float = 30.0  # the first heading needs fixes this far apart, at a speed too high for reverse...
    slow_start_m: float = 100.0  # ...or else this far, which nobody reverses
    fade_m: float = 300.0  # a correction that comes too late is spread over this distance, not jumped
    outage_s: float = 3.0  # a pose further than this from any fix has no sigma
    wild_m: float = 1000.0  # a fix this much beyond where the vehicle can have got to is dropped
    least_gnss_sigma_m: float = 0.02  # no receiver is better, whatever it claims
    gnss_memory_s: float = 20.0  # correlation time of a receiver's error
    gnss_white_share: float = 0.25  # of its sigma, new in every fix
    wheel_sigma_m_s: float = 0.05  # a few teeth of the wheel in the time of one reading
    standing_m_s: float = 0.03  # slower wheels are at rest, which shows the gyro's bias
    slip_sigma_m_s: float = 0.05  # a car hardly moves sideways or upwards in its own frame...
    slip_per_lateral_s: float = 0.05  # ...except in bends: m/s for each m/s² of sideways acceleration
    wheel_scale_sigma: float = 0.03  # tyre wear and pressure
    mount_sigma_rad: float = 0.05  # between the device's x axis and the car's
    lever_sigma_m: float = 1.0  # from the rear axle to the device
    calibration_memory_s: float = 20_000.0  # over which such things change by about their sigma


@dataclass(frozen=True)
class DelaySettings:
    usual_s: float = 0.3  # the mean and the sigma of late receivers' delays; 0.1 to 0.6 s is common
    least_s: float = 0.04  # a smaller delay, or change of it, is not worth starting the inertial graph again
    sure: float = 0.8  # the probability of a delay from which on it is applied
    block_s: float = 60.0  # for so long, the sensors' biases and scales are taken to be constant
    chord_sigma_m: float = 0.05  # the least error of a step between fixes: a chord is not the path
    correlation: float = 2.0  # so many steps count as one, as receivers smooth their fixes


@dataclass(frozen=True)
class MotionSettings:
    """Steady driving. The smoother allows for more wherever it finds a manoeuvre."""

    jerk_m_s3: float = 0.15  # per √Hz, forwards and sideways
    road_jerk_m_s3: float = 0.03  # per √Hz, of a vehicle that would follow the markings exactly
    crawl_m_s: float = 3.0  # below this speed, the steering changes no faster
    grade_walk: float = 0.001  # per √m: a grade changes by 1 % in 100 m
    slip_m: float = 0.01  # per √s, of motion that the model leaves out
    gyro_scale_sigma: float = 0.02  # a sensor's tolerance, or a tilt of 10°
    force_sigma_m_s2: float = 0.2  # of a forward acceleration, as the body pitches
    force_walk: float = 0.02  # m/s²/√s, of its bias, with the error of the grade
    jitter_sigmas: tuple[float, float] = (0.02, 0.5)  # the range of a receiver's jitter, as shares of its sigma
    outlier_sigmas: float = 2.5  # a reading that is this far off has half its weight
    heading_sigma_rad: float = 0.1  # with a worse heading, frames are not used


@dataclass(frozen=True)
class ViewSettings:
    """What markings say about the vehicle's motion."""

    range_m: float = 32.0  # further on, a parabola does not fit
    ahead_m: float = 12.0  # about the middle of that, as near points are sharper
    confidence: float = 0.5  # markings with less are left out
    vaguest_rad: float = 0.03  # markings that show no better direction are too short to be used
    direction_sigma_rad: float = 0.0015  # the error that all markings of a keyframe share...
    curvature_sigma: float = 2e-4  # ...in 1/m...
    scale_sigma: float = 0.05  # ...and as a share of each
    weave_rad: float = 0.01  # between a vehicle and the markings that it follows


@dataclass(frozen=True)
class SDSettings:
    lane_width_m: float = 3.5  # where the layer gives none
    sigma_m: float = 2.0  # error of an SD map's centre line
    memory_m: float = 1000.0  # correlation length of that error
    fleet: int = 25  # vehicles that share it: with GNSS, each claims this fraction of the map's information
    match_every_s: float = 2.0  # closer registrations repeat each other's error
    match_sigma_m: float = 0.4  # of one registration: chords across bends, lane widths that are off
    search_m: float = 10.0  # either side: three lanes, or a poor fix and a poor map
    search_step_m: float = 0.2  # half the sigma of a registration
    range_m: float = 25.0  # detections further ahead are not registered
    heading_gate_rad: float = 0.35  # a link at a larger angle is another road
    least_points: int = 8  # fewer fit any lane by chance
    first_shift_sigma_m: float = 2.5  # of the expected shift, with no recent registration to go by
    next_shift_sigma_m: float = 0.7  # the same, after one
    forget_s: float = 10.0  # for so long, a registration is recent
    evidence: float = 6.0  # a registration's points are worth this many independent ones


@dataclass(frozen=True)
class SlabSettings:
    step_m: float = 3.0  # between control points
    frame_spacing_m: float = 1.0  # closer frames repeat each other's error, and those at a standstill add nothing
    cell_m: float = 0.75  # a marking keeps one point in each cell, as neighbours share their error
    sparse_points: float = 2.0  # if all frames together put fewer of a line in a slab, polylines are filled in...
    polyline_turn: float = 0.3  # ...unless their slope changes by more than this at a vertex
    near_m: float = 25.0  # a camera errs fast beyond this, and the vehicle will get a closer look...
    least_looks: float = 3.0  # ...unless its frames are so far apart that fewer than this would see each place
    ahead_m: float = 50.0  # the most, even then
    behind_m: float = 9.0  # for detectors that see all round
    side_m: float = 12.0  # three lanes; beyond them, cameras guess
    above_m: float = 5.0  # a marking further above or below the camera is on another road
    exposure_m: float = 30.0  # the frames of this much road before a slab are counted as having looked at it
    most_points: int = 600  # in one slab, which bounds the time of a step
    least_confidence: float = 0.25  # a marking with less is left out; above it, its variance is divided by it
    longest_trace_m: float = 21.0  # offsets of frames up to this far apart are joined: 2 Hz on a motorway...
    trace_gate_m: float = 1.0  # ...if they differ by less than a third of a lane...
    trace_step_m: float = 0.5  # ...by points this far apart, which fill a slab as a line's usual points do
    # The shape of a detection's sideways error. Its scale is learnt for each line.
    sigma_m: float = 0.03  # beside the camera
    sigma_per_range: float = 0.003  # more for each metre ahead...
    sigma_per_side: float = 0.02  # ...and to the side


@dataclass(frozen=True)
class LineSettings:
    window: int = 8  # control points that stay jointly Gaussian; older ones are frozen
    bend_sigma_m: float = 0.01  # new bend in a step, sideways or up, relative to the vehicle's path
    bend_memory: float = 0.6  # share of a step's bend that carries on into the next
    bend_growth: float = 0.5  # more of it for each metre that the line bends, or that the path's bend changes
    steady_bend_share: float = 0.1  # a path's steady bend counts this little, as most lines follow it
    height_sigma_m: float = 1.0  # of a new line, about the height of the others
    survival: float = 0.98  # from one slab to the next: a line lasts 150 m on average
    detection: float = 0.55  # that a slab holds paint at all: dashes have gaps
    rate_shape: float = 2.0  # of the Gamma prior on a new line's points per frame and slab
    least_rate_share: float = 0.3  # of the usual rate; a line that lived on less would be a chain of clutter
    rate_forgetting: float = 1.3  # η: the rate forgets a quarter of its evidence in each slab
    largest_rate_shape: float = 3.0  # a dash fills any part of a slab, so the count never gets sure
    births: float = 0.02  # expected new lines in a slab
    birth_offsets_m: tuple[float, ...] = (-7.0, 0.0, 7.0)  # new lines are expected evenly across the road...
    birth_offset_sigma_m: float = 4.0  # ...so these components overlap
    birth_slope_sigma: float = 0.06  # against the path, as in a lane change
    patches: float = 0.1  # expected stop lines, arrows and hatchings in a slab: births that never survive
    patch_rate_share: float = 3.0  # their points over a line's, on average; the rate is exponential
    patch_sigma_m: float = 1.0  # how the points of a square one spread across the road
    patch_slope_sigma: float = 1.5  # of a slanting one
    spawning: float = 0.01  # a child's share of its parent's existence
    spawn_sigma_m: float = 0.3  # how far a child may part from its parent in one step
    first_clutter: float = 0.02  # points per frame, slab and metre across, until it is learnt
    least_clutter: float = 0.002  # so that one stray point never has to be a line
    untyped_odds: float = 10.0  # the most that having a type or none may count for
    first_noise: float = 4.0  # variance of detections over that of `SlabSettings`; too high is the safe side
    noise_range: tuple[float, float] = (0.15, 40.0)  # of that ratio, from a lidar to a poor camera
    noise_memory: float = 60.0  # points
    learning_steps: float = 15.0  # memory of what is learnt about the sensor as a whole
    gate_sigmas: float = 4.0  # a point further from a line is not offered to it at first
    cluster_gap_sigmas: float = 2.5  # points further apart than this start the sampler in separate clusters
    sweeps: int = 15  # from each start; more find no further likely hypothesis
    plain_points: int = 6  # so many close to one line are no chance, and need no sampling
    least_existence: float = 0.02  # a less likely line is dropped
    longest_gap_m: float = 21.0  # one missed dash, or a car in the way
    junction_m: float = 15.0  # longer than any dash's gap: where no line shows for this long, all end
    lost_sigma_m: float = 0.65  # a line this uncertain could be mistaken for its neighbour
    paint_width_m: float = 0.15  # closer lines are one, however sharp the detector
    same_line_sigmas: float = 1.5  # lines closer than this many detection sigmas are one...
    same_marking_m: float = 0.7  # ...and so are lines this close that the detector does not tell apart
    # What is uploaded
    least_slabs: int = 4  # with points: arrows, stop lines and zebra stripes fill fewer
    least_support: float = 1.0  # the same in slabs of a usual line's points, once these are paid for:
    least_usual_points: float = 5.0  # so that one stray point never counts as a slab of paint
    slab_cost: float = 0.08  # what each slab of its length must earn, on the same scale
    vague_m: float = 0.16  # frames that scatter more than this about a line are guessing, and lend it no support...
    vague_ratio: float = 2.5  # ...unless they are within this factor of the detector's sharpest line
    largest_sigma_m: float = 0.35  # a line is cut where it is less sure than this
    corner_radius_m: float = 30.0  # in a tighter turn, paint that does not meet is easily joined...
    corner_support: float = 0.5  # ...so an unbroken line with under this share of its points is cut at a gap
    type_change_slabs: float = 6.0  # that must disagree before a line changes its type
    variance_factor: float = 2.0  # frames that see the same paint share part of their error
    floor_sigma_m: float = 0.03  # calibration error, which no number of frames averages out...
    floor_per_side: float = 0.008  # ...and which grows to the side
    along_sigma_m: float = 0.3  # stated along a line, where its points say nothing


@dataclass(frozen=True)
class LandmarkSettings:
    range_m: float = 80.0  # further sightings are too vague to be told apart
    range_sigma_m: float = 0.2  # of a distance, nearby
    range_sigma_per_m: float = 0.04  # a camera judges distance poorly
    angle_sigma_rad: float = 0.012  # of a bearing or elevation...
    across_sigma_m: float = 0.15  # ...and of where on the object its centre is put
    gate: float = 16.3  # χ² of three degrees of freedom at 99.9 %
    other_type_cost: float = 8.0  # on the same scale: two signs on one post stay apart
    least_sightings: int = 3  # false ones hardly come three times in one place
    forget_m: float = 60.0  # from where it was last seen
    most_candidates: int = 100  # bounds the time of a step; those seen least go first
    floor_sigma_m: float = 0.15  # calibration error, which no number of sightings averages out


STREAM = StreamSettings()
HEADINGS = HeadingSettings()
INERTIAL = InertialSettings()
POSITIONING = PositioningSettings()
DELAY = DelaySettings()
MOTION = MotionSettings()
VIEW = ViewSettings()
SD = SDSettings()
SLABS = SlabSettings()
LINES = LineSettings()
LANDMARKS = LandmarkSettings()
