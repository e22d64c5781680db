"""How much one upload may hold. The defaults lie above ten hours on a motorway."""

from dataclasses import dataclass

from b2fmap.errors import LimitError


@dataclass(frozen=True)
class Limits:
    """Ten hours at 130 km/h are 1,300 km, 360,000 poses at 10 Hz, and 1.2 million control points in 100 MB."""

    bytes: int = 400_000_000  # as sent, and again after decompression
    nesting: int = 32  # levels of JSON arrays and objects; a drive needs six
    values: int = 14_000_000  # JSON values held as Python objects at once; a pose is 13
    poses: int = 1_000_000
    lines: int = 100_000
    control_points: int = 4_000_000  # of all lines together
    signs: int = 100_000
    time_s: float = 7 * 86_400.0  # from `started`, either way
    extent_m: float = 4_000_000.0  # straight from the first pose to any other, with room for two days on a ferry
    track_m: float = 5_000_000.0
    spacing_m: float = 500.0  # between neighbouring control points
    line_m_per_track_m: float = 40.0  # later stages sample lines by the metre, so their length must follow the track's
    reach_m: float = 1_000.0  # from the track to a line or landmark
    stop_lines: int = 100_000
    crosswalks: int = 100_000
    traffic_lights: int = 100_000
    landmark_m: float = 200.0  # from a stop line's or crosswalk's first point to another; the widest roads have 140 m


DEFAULT_LIMITS = Limits()


def check_limit(field: str, amount: float, limit: float, what: str, cure: str = "split it into shorter drives") -> None:
    if amount > limit:
        raise LimitError(field, f"{amount:,.0f} {what} are over the limit of {limit:,.0f}; {cure}")
