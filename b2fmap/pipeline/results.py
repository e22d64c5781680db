"""What the stages hand to each other, tile by tile. All of it can be rebuilt from the drives."""

from dataclasses import dataclass

from b2fmap.arrays import Floats, Ints, Mask
from b2fmap.features import Lane, LaneLine, MapCrosswalk, MapSign, MapStopLine, MapTrafficLight, RoadChange
from b2fmap.lanes.evidence import Evidence


def bbox_of(positions: Floats) -> tuple[float, float, float, float]:
    (west, south), (east, north) = positions[:, :2].min(axis=0).tolist(), positions[:, :2].max(axis=0).tolist()
    return west, south, east, north


@dataclass(frozen=True, eq=False)
class Correction:
    """How one window's alignment moves the stations of one drive."""

    drive: str
    station: Ints  # (n,) their numbers
    shift_enu: Floats  # (n, 3) metres
    rotation_enu: Floats  # (n, 3) rotation vectors
    sigma_m: Floats  # (n,) horizontal error left after the correction
    lane_uncertain: Mask  # (n,)
    lateral_scale: float  # share by which sideways distances grow
    blind_to_signs: bool


@dataclass(frozen=True, eq=False)
class Finding:
    """A stretch of a drive that was left out, weighted down or moved far, and why."""

    drive: str
    reason: str  # a short code, such as "duplicate" or "poor_fit"
    detail: str  # a sentence for people
    t: tuple[float, float]  # seconds since the drive started
    bbox: tuple[float, float, float, float]
    length_m: float


@dataclass(frozen=True, eq=False)
class DriveFit:
    """How one drive fits the others within one tile."""

    drive: str
    used_m: float = 0.0  # length of its track that went into the map's shape
    shift_m: float = 0.0  # mean horizontal correction
    compared_m: float = 0.0  # length of its lines that other drives saw too
    relative_error_m: float = 0.0  # their mean distance from the consensus
    registered_m: float = 0.0  # length of its track that went into the map's position
    calibrated_m: float = 0.0  # length over which other vehicles showed its camera's scale
    lateral_scale: float = 1.0  # how wide it sees what is 1 m wide


@dataclass(frozen=True, eq=False)
class TileAlignment:
    corrections: tuple[Correction, ...] = ()
    fits: tuple[DriveFit, ...] = ()
    findings: tuple[Finding, ...] = ()


@dataclass(frozen=True, eq=False)
class TileFusion:
    lines: tuple[LaneLine, ...] = ()  # cut a little beyond the border; `stitch_lines` finishes them
    signs: tuple[MapSign, ...] = ()
    stop_lines: tuple[MapStopLine, ...] = ()
    crosswalks: tuple[MapCrosswalk, ...] = ()
    traffic_lights: tuple[MapTrafficLight, ...] = ()
    changes: tuple[RoadChange, ...] = ()
    fits: tuple[DriveFit, ...] = ()
    findings: tuple[Finding, ...] = ()
    evidence: Evidence | None = None  # for the tile's lanes


@dataclass(frozen=True, eq=False)
class TileLanes:
    lanes: tuple[Lane, ...] = ()  # cut a little beyond the border; `stitch_lanes` finishes them


@dataclass(frozen=True, eq=False)
class StitchedLane:
    lane: Lane
    neighbours: tuple[int | None, int | None]  # ids, left and right
    probes: Floats  # where to look for its lines, which may belong to other tiles


@dataclass(frozen=True, eq=False)
class TileMap:
    """All that one tile publishes. Links that may lead to other tiles are not yet made."""

    pieces: tuple[LaneLine, ...] = ()
    signs: tuple[MapSign, ...] = ()
    stop_lines: tuple[MapStopLine, ...] = ()
    crosswalks: tuple[MapCrosswalk, ...] = ()
    traffic_lights: tuple[MapTrafficLight, ...] = ()
    lanes: tuple[StitchedLane, ...] = ()
    changes: tuple[RoadChange, ...] = ()
    fits: tuple[DriveFit, ...] = ()
    findings: tuple[Finding, ...] = ()
