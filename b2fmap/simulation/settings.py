"""How a simulated vehicle moves and errs. Zero switches an effect off."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Trip:
    """What happens on the way. Distances are metres along the route."""

    speed_m_s: float | None = None  # None: about the road's own
    rate_hz: float = 2.0  # of poses
    stops: tuple[tuple[float, float], ...] = ()  # where, and for how many seconds
    reversals: tuple[tuple[float, float], ...] = ()  # where the vehicle backs up, and how far, before it drives on
    pose_gaps: tuple[tuple[float, float], ...] = ()  # from and to; nothing is recorded. A stop inside makes it long
    weave_m: float = 0.15  # how far a driver strays from the route


@dataclass(frozen=True)
class Positioning:
    """The error of the vehicle's own poses, which its lines and signs share."""

    gnss_m: float = 1.5  # one standard deviation, east and north each
    stated_m: float | None = None  # the sigma that the drive claims; None: `gnss_m`, which is honest
    vertical_ratio: float = 1.3  # of the height's error to `gnss_m`: satellites are all above the receiver
    correlation_m: float = 400.0  # the error's correlation falls to 0.6 over this distance
    heading_deg: float = 0.2  # one standard deviation
    tunnel_drift: float = 0.005  # metres of error for each metre without GNSS
    bias_m: tuple[float, float, float] = (0.0, 0.0, 0.0)  # east, north and up; the stated sigma does not admit it
    height_offset_m: float = 0.0  # likewise, as from a device that reports height above sea level
    quaternions: bool = True  # whether the poses have an orientation


@dataclass(frozen=True)
class Sensing:
    """The camera's detectors."""

    range_m: float = 7.0  # to each side
    own_lane: bool = False  # it sees only the nearest line on either side
    lateral_scale: float = 1.0  # 1.1: everything seems 10 % further to the side than it is
    types: bool = True  # False: every line's type and colour are unknown
    signs: bool = True  # whether it has a sign detector
    junctions: bool = False  # whether it has detectors of stop lines, crosswalks and traffic lights
    sign_range_m: float = 15.0  # also of traffic lights
    spacing_m: tuple[float, float] = (2.5, 10.0)  # a drive draws its control spacing from this; bends shorten it
    noise: float = 1.0  # scales all sensing error and its stated covariance; 1 is 0.07 m nearby and 0.25 m at 7 m
    gaps_per_km: float = 1.5  # on each line, 5 to 30 m long
    false_lines_per_km: float = 1.5  # 8 to 25 m long
    wrong_types: float = 0.04  # share of lines
    missed_signs: float = 0.15  # share of signs, stop lines, crosswalks and lights
    false_signs_per_km: float = 0.3  # and as many false stop lines, crosswalks and lights


FLAWLESS = Sensing(noise=0, gaps_per_km=0, false_lines_per_km=0, wrong_types=0, missed_signs=0, false_signs_per_km=0)
NO_MISTAKES = Sensing(gaps_per_km=0, false_lines_per_km=0, wrong_types=0, missed_signs=0, false_signs_per_km=0)
EXACT = Positioning(gnss_m=0, heading_deg=0, tunnel_drift=0)

OWN_LANE = Sensing(own_lane=True, signs=False)  # most cars' cameras
UNTYPED = Sensing(own_lane=True, signs=False, types=False)
JUNCTIONS = Sensing(junctions=True)
WIDE = Sensing(lateral_scale=1.1)
BLIND = Sensing(missed_signs=1, false_signs_per_km=0)  # it claims a sign detector, which sees nothing
UNDERSTATED = Positioning(gnss_m=4.5, stated_m=1.5)  # between tall houses
RTK = Positioning(gnss_m=0.02, heading_deg=0.05)
FALSE_RTK = Positioning(gnss_m=0.02, heading_deg=0.05, bias_m=(0.0, 3.0, 0.0))  # a base station surveyed 3 m off
