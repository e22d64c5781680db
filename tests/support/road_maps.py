"""Small maps made of features, for the writers' tests. Places are metres east and north; a pose adds degrees."""

import itertools
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from b2fmap.arrays import left_of
from b2fmap.features import Lane, LaneEdge, MapCrosswalk, MapStopLine, MapTrafficLight, whole_line
from b2fmap.formats.road_map import RoadMap, Sign
from b2fmap.geometry.geodesy import LocalFrame

ORIGIN = (179.9999, -16.5, 10.0)  # every map here crosses the antimeridian
FRAME = LocalFrame(ORIGIN)
WIDTH_M = 3.5
_SUPPORT = {"covariance": np.eye(3), "drives": 2, "sigma_m": 0.3, "last_seen": 0.0}


def place(east_m, north_m, up_m=0.0):
    return FRAME.to_geodetic([east_m, north_m, up_m])


def carriageway(start, end, types=("solid", "solid"), heights_m=(0, 0), **properties):
    """Lanes from left to right, between lines of these types. The poses are those of the leftmost edge."""
    poses = np.array([start, end], float)
    ahead = np.column_stack([np.cos(np.radians(poses[:, 2])), np.sin(np.radians(poses[:, 2]))])
    span_m = np.linalg.norm(poses[1, :2] - poses[0, :2])
    curve = CubicHermiteSpline([0, 1], poses[:, :2], 1.15 * span_m * ahead)
    shares = np.linspace(0, 1, 25)

    def line(lanes_right):
        points = curve(shares) - lanes_right * WIDTH_M * left_of(curve(shares, 1))
        return whole_line(FRAME.to_geodetic(np.column_stack([points, np.interp(shares, [0, 1], heights_m)]).round(6)))

    return [
        Lane(
            line(index + 0.5),
            LaneEdge(line(index), left, left in ("dashed", "solid_dashed")),
            LaneEdge(line(index + 1), right, right in ("dashed", "dashed_solid")),
            WIDTH_M,
            drives=1,
            last_seen=0.0,
            **properties,
        )
        for index, (left, right) in enumerate(itertools.pairwise(types))
    ]


def straight_road(length_m, types=("solid", "solid"), start_m=0, north_m=0, **properties):
    """Eastwards, in lanes of 100 m."""
    stops = np.arange(start_m, start_m + length_m + 1, 100)
    ends = itertools.pairwise((east_m, north_m, 0) for east_m in stops)
    return [lane for start, end in ends for lane in carriageway(start, end, types, **properties)]


def crossroads(lit_arms=(0, 1, 2, 3)):
    """Four arms, anticlockwise from the west, with every turn. Each has a stop line, and the first a crosswalk.

    The lanes come in fives, for each arm: in, out, straight on, left and right.
    """
    lanes, stop_lines, lights, colours = [], [], [], {}
    for arm in range(4):

        def pose(east_m, north_m, heading_deg=0, arm=arm):
            turned = complex(east_m, north_m) * 1j**arm
            return turned.real, turned.imag, heading_deg + 90 * arm

        (entry,) = carriageway(pose(-60, 0), pose(-12, 0), ("solid_solid", "curbstone"), speed_limit_kmh=30)
        lanes += [entry, *carriageway(pose(12, 0), pose(60, 0), ("solid_solid", "curbstone"))]
        for turn, end in (("straight", pose(12, 0)), ("left", pose(0, 12, 90)), ("right", pose(0, -12, -90))):
            lanes += carriageway(pose(-12, 0), end, ("virtual", "virtual"), turn=turn)
        colours[entry.left] = "yellow"
        ends = np.array([place(*pose(-19, north_m)[:2]) for north_m in (0, -WIDTH_M)])
        stop_lines.append(MapStopLine(10 + arm, ends, lanes=(entry.id,), **_SUPPORT))
        if arm in lit_arms:
            position = place(*pose(-16, -5)[:2], 3)
            lights.append(
                MapTrafficLight(20 + arm, position, heading_deg=90 - 90 * arm, stop_line=10 + arm, **_SUPPORT)
            )
    corners = np.array([place(-17, -5), place(-13, -5), place(-13, 5), place(-17, 5)])
    crosswalk = MapCrosswalk(30, corners, lanes=(lanes[0].id, lanes[11].id), **_SUPPORT)
    return RoadMap(lanes, [Sign(40, "speed_limit_30", place(-55, -5, 2))], stop_lines, [crosswalk], lights, colours)


def motorway_exit(north_m=0):
    """Two lanes climb, a third opens on the left, and the right one leaves at a gore without splitting."""
    fast = {"usual_speed_kmh": 110.0}
    two, three = ("solid", "dashed", "solid"), ("solid", "solid_dashed", "dashed", "solid")
    return [
        *carriageway((0, north_m, 0), (100, north_m, 0), two, (0, 4), **fast),
        *carriageway((100, north_m + WIDTH_M, 0), (200, north_m + WIDTH_M, 0), three, (4, 4), **fast),
        *carriageway((200, north_m + WIDTH_M, 0), (300, north_m + WIDTH_M, 0), two, (4, 4), **fast),
        *carriageway((200, north_m - WIDTH_M, 0), (280, north_m - 40, -60), heights_m=(4, 0), usual_speed_kmh=45.0),
    ]


def ring(north_m, with_arms):
    """Anticlockwise. With arms, a road leaves it and comes back, and all of its lanes have a turn."""
    poses = [(0, north_m - 15, 0), (15, north_m, 90), (0, north_m + 15, 180), (-15, north_m, 270)]
    lanes = [lane for ends in itertools.pairwise([*poses, poses[0]]) for lane in carriageway(*ends)]
    if not with_arms:
        return lanes
    detour = [poses[0], (40, north_m - 15, 0), (55, north_m, 90), (40, north_m + 15, 180), poses[2]]
    arms = [lane for ends in itertools.pairwise(detour) for lane in carriageway(*ends)]
    return [replace(lane, turn="left") for lane in lanes] + arms


def turning_loop(north_m):
    """A road that leaves a junction, and comes back into the same one."""
    fork, join = (20, north_m, 0), (20, north_m + 16, 180)
    round_it = [(0, north_m, 0), fork, (40, north_m, 0), (70, north_m + 8, 90), (40, north_m + 16, 180), join]
    lanes = [lane for ends in itertools.pairwise([*round_it, (0, north_m + 16, 180)]) for lane in carriageway(*ends)]
    short_cut = [fork, (28, north_m + 8, 90), join]
    return lanes + [lane for ends in itertools.pairwise(short_cut) for lane in carriageway(*ends, turn="left")]
