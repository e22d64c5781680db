"""Kinds of road. Traffic keeps right. A seed varies widths, bends, heights and signs."""

from dataclasses import replace

import numpy as np

from b2fmap.arrays import Floats, arc_length, left_of
from b2fmap.simulation.paths import arc, centre_line, connection, ease, join, offset, surround, tangents
from b2fmap.simulation.road import DEFAULT_ORIGIN, Origin, Road, RoadLine, RoadSign

STREET_LANE_M = 3.4
_SIGN_TYPES = ("speed_limit_50", "speed_limit_80", "direction", "no_overtaking", "priority_road", "crossing")
SIGN_HEIGHT_M = 2.5
SIGN_CLEARANCE_M = 1.5  # from the road's edge
_RAMP_START_M = 60.0  # along the motorway
_RAMP_TAPER_M = 60.0
_RAMP_GORE_M = 190.0
_RAMP_END_M = 360.0


def roadside_signs(edge: Floats, every_m: float, rng: np.random.Generator) -> tuple[RoadSign, ...]:
    """Signs at uneven distances, to the right of a road's edge."""
    if not np.isfinite(every_m):
        return ()
    posts = offset(edge, -SIGN_CLEARANCE_M, SIGN_HEIGHT_M)
    along = arc_length(edge)
    count = max(round(along[-1] / every_m), 1)
    places = np.searchsorted(along, (np.arange(count) + rng.uniform(0.25, 0.75, count)) / count * along[-1])
    return tuple(RoadSign(str(rng.choice(_SIGN_TYPES)), posts[i]) for i in places)


def carriageway(centre: Floats, lanes: int = 3, lane_width_m: float = 3.5) -> Road:
    """A one-way road along any path. Lines and routes are listed from left to right."""
    edges = (lanes / 2 - np.arange(lanes + 1)) * lane_width_m
    lines = tuple(RoadLine("dashed" if 0 < i < lanes else "solid", offset(centre, e)) for i, e in enumerate(edges))
    return Road(lines, routes=tuple(offset(centre, e - lane_width_m / 2) for e in edges[:-1]), speed_m_s=27.0)


def street(centre: Floats, rng: np.random.Generator, island_m: float = 0.0) -> Road:
    """A two-way street with kerbs along any path, with an island this wide halfway. Routes: there, and back."""
    along = arc_length(centre)
    from_middle = along - along[-1] / 2
    half = island_m / 2 * (1 - ease(np.abs(from_middle), 12, 40))
    right = offset(centre, -half - STREET_LANE_M)
    left = offset(centre, half + STREET_LANE_M)
    lines = [RoadLine("curbstone", left), RoadLine("dashed", centre), RoadLine("curbstone", right)]
    if island_m:
        a, b, c, d = np.searchsorted(from_middle, [-40, -15, 15, 40])
        lines[1:2] = [RoadLine("dashed", centre[: a + 1]), RoadLine("dashed", centre[d:])]
        for side in (offset(centre, half), offset(centre, -half)):
            parts = ("solid", side[a : b + 1]), ("curbstone", side[b : c + 1]), ("solid", side[c : d + 1])
            lines += [RoadLine(*part) for part in parts]
    routes = offset(centre, -half - STREET_LANE_M / 2), offset(centre, half + STREET_LANE_M / 2)[::-1]
    return Road(tuple(lines), roadside_signs(right, 140, rng) + roadside_signs(left[::-1], 140, rng), routes)


def plain_road(
    length_m: float = 500.0,
    lanes: int = 3,
    *,
    heading_deg: float = 90.0,
    radius_m: float = np.inf,
    sway_deg: float = 0.0,
    lane_width_m: float = 3.5,
    sign_every_m: float = 150.0,
    tunnel_m: tuple[float, float] | None = None,
    seed: int = 0,
    origin: Origin = DEFAULT_ORIGIN,
) -> Road:
    """A level one-way road whose centre starts at the origin, by default straight and due east (see `centre_line`)."""
    centre = centre_line(length_m, heading_deg, radius_m, sway_deg)
    road = carriageway(centre, lanes, lane_width_m)
    signs = roadside_signs(road.lines[-1].points, sign_every_m, np.random.default_rng(seed))
    zones = (surround(centre[slice(*np.searchsorted(arc_length(centre), tunnel_m))]),) if tunnel_m else ()
    return replace(road, signs=signs, no_gnss=zones, origin=origin)


def with_ramps(centre: Floats, lanes: int, width_m: float, away_m: float, rng: np.random.Generator) -> Road:
    """A carriageway of 760 m or more with an exit and an entry. Routes: the lanes, then the exit, then the entry."""
    road = carriageway(centre, lanes, width_m)
    along = arc_length(centre)
    edge = road.lines[-1].points
    start, gore, end = np.searchsorted(along, [_RAMP_START_M, _RAMP_GORE_M, _RAMP_END_M])
    aside = (lanes - 1) / 2 * width_m + width_m * ease(along, _RAMP_START_M, _RAMP_START_M + _RAMP_TAPER_M)
    aside += away_m * ease(along, _RAMP_GORE_M, _RAMP_END_M)
    # The entry is the exit of the same road driven backwards, on the other hand.
    lines = [*road.lines[:-1], RoadLine("solid", edge[gore : len(edge) - gore])]
    ramps = []
    for order in (1, -1):
        ramp = offset(centre[::order], -order * aside)[:end]
        lines += [
            RoadLine("solid", offset(ramp, -order * width_m / 2)[::order]),
            RoadLine("dashed", edge[::order][start : gore + 1][::order]),
            RoadLine("solid", offset(ramp, order * width_m / 2)[gore:][::order]),
        ]
        ramps.append(ramp[::order])
    signs = roadside_signs(edge[gore + 80 : -gore - 80], 150, rng)
    for ramp in ramps:
        signs += roadside_signs(offset(ramp, -width_m / 2), 170, rng)
    return replace(road, lines=tuple(lines), signs=signs, routes=(*road.routes, *ramps))


def motorway(length_m: float = 800.0, lanes: int = 3, *, seed: int = 0, origin: Origin = DEFAULT_ORIGIN) -> Road:
    """One carriageway with an exit (a split) and an entry (a merge). Routes: the lanes, the exit, the entry."""
    if length_m < 760:
        raise ValueError(f"two ramps need 760 m of motorway, not {length_m}")
    rng = np.random.default_rng(seed)
    centre = _hilly(centre_line(length_m, rng.uniform(0, 360), sway_deg=rng.uniform(-6, 6)), rng)
    return replace(with_ramps(centre, lanes, rng.uniform(3.4, 3.75), rng.uniform(18, 35), rng), origin=origin)


def two_way_street(
    length_m: float = 400.0, *, island_m: float = 0.0, seed: int = 0, origin: Origin = DEFAULT_ORIGIN
) -> Road:
    """A winding street with kerbs. Routes: there, and back."""
    rng = np.random.default_rng(seed)
    centre = _hilly(centre_line(length_m, rng.uniform(0, 360), sway_deg=rng.uniform(-25, 25)), rng)
    return replace(street(centre, rng, island_m), origin=origin)


def island(length_m: float = 260.0, *, seed: int = 0, origin: Origin = DEFAULT_ORIGIN) -> Road:
    """A street whose centre line splits round an island and merges again."""
    return two_way_street(length_m, island_m=np.random.default_rng([seed, 1]).uniform(2.5, 4), seed=seed, origin=origin)


def humped(centre: Floats, top_m: float, height_m: float = 7.0) -> Floats:
    """A path lifted into a bridge whose middle is `top_m` along it."""
    return offset(centre, 0, height_m * (1 - ease(np.abs(arc_length(centre) - top_m), 25, 140)))


def bridge(length_m: float = 400.0, *, seed: int = 0, origin: Origin = DEFAULT_ORIGIN) -> Road:
    """A street that crosses over a two-lane road. Routes: the two lanes below, then the two directions above."""
    rng = np.random.default_rng(seed)
    heading = rng.uniform(0, 360)
    below = plain_road(length_m, 2, heading_deg=heading, seed=seed, origin=origin)
    above = centre_line(length_m, heading + rng.uniform(35, 145), sway_deg=rng.uniform(-8, 8))
    above += centre_line(length_m / 2, heading)[-1] - above[len(above) // 2]
    return replace(below + street(humped(above, length_m / 2, rng.uniform(6, 8)), rng), speed_m_s=18.0)


def crossroads(arm_m: float = 110.0, *, seed: int = 0, origin: Origin = DEFAULT_ORIGIN) -> Road:
    """Four streets that meet on bare asphalt. Routes: from each straight on, then to the right, then to the left."""
    rng = np.random.default_rng(seed)
    mouth_m = rng.uniform(10, 14)
    headings = rng.uniform(0, 90) - 90 * np.arange(4) + rng.uniform(-8, 8, 4)
    arms = [street(centre_line(arm_m, heading)[round(mouth_m) :], rng) for heading in headings]
    return replace(joined_arms(arms), origin=origin)


def joined_arms(arms: list[Road]) -> Road:
    """Four streets, drawn outwards and listed anticlockwise, with a route from each to each other."""
    ends = [(arms[i].routes[1], arms[(i + turn) % 4].routes[0]) for turn in (2, 1, 3) for i in range(4)]
    routes = tuple(join(before, connection(before, after), after) for before, after in ends)
    return replace(sum(arms, Road()), routes=routes, speed_m_s=11.0)


def ring_passage(radius_m: float, arm_m: float, entry_rad: float, exit_rad: float) -> Floats:
    """The route through a roundabout between the arms at two angles. Add 2π to the exit for each extra lap."""
    return _round_corner(radius_m - 3.2, STREET_LANE_M / 2, 14.0, arm_m, entry_rad, exit_rad)


def ring_junction(radius_m: float, arm_m: float, arms_rad: Floats) -> Road:
    """A roundabout of this outer radius, whose arms reach `arm_m` from its centre, at increasing angles."""
    ring = arc((0, 0), radius_m - 6.5, 0, 2 * np.pi)
    lines = [RoadLine("curbstone", np.vstack([ring[:-1], ring[:1]]))]
    signs = []
    routes = []
    exits = np.concatenate([arms_rad, arms_rad + 2 * np.pi])
    _, mouth = _fillet(radius_m, STREET_LANE_M, 12.0)
    for i, angle in enumerate(arms_rad):
        outward = np.array([np.cos(angle), np.sin(angle), 0])
        kerb = _round_corner(radius_m, STREET_LANE_M, 12.0, arm_m, angle, exits[i + 1])
        lines += [
            RoadLine("curbstone", kerb),
            RoadLine("dashed", arc((0, 0), radius_m, angle - 0.6 * mouth, angle + 0.6 * mouth)),
            RoadLine("solid", join([outward * (radius_m + 3), outward * (radius_m + 22)])),
            RoadLine("dashed", join([outward * (radius_m + 22), outward * arm_m])),
        ]
        post = int(arm_m - radius_m - 8)
        aside = -SIGN_CLEARANCE_M * left_of(tangents(kerb)[post])
        signs.append(RoadSign("give_way", kerb[post] + [*aside, SIGN_HEIGHT_M]))
    for turn in range(1, len(arms_rad)):
        routes += [ring_passage(radius_m, arm_m, angle, exits[i + turn]) for i, angle in enumerate(arms_rad)]
    return Road(tuple(lines), tuple(signs), tuple(routes), speed_m_s=11.0)


def roundabout(arm_m: float = 90.0, *, laps: int = 0, seed: int = 0, origin: Origin = DEFAULT_ORIGIN) -> Road:
    """Four arms round a closed kerb, with a route from each to each other. `laps` adds a last route that circles."""
    rng = np.random.default_rng(seed)
    radius = rng.uniform(18, 24)
    arms = np.radians(rng.uniform(0, 90) + 90 * np.arange(4) + rng.uniform(-8, 8, 4))
    road = ring_junction(radius, arm_m, arms)
    # The long ways round come first, so that a small fleet sees the whole ring.
    routes = road.routes[::-1]
    if laps:
        routes += (ring_passage(radius, arm_m, arms[0], arms[2] + 2 * np.pi * laps),)
    return replace(road, routes=routes, origin=origin)


def _fillet(radius_m: float, aside_m: float, fillet_m: float) -> tuple[Floats, float]:
    """The centre of the curve that leads from beside the eastern arm on to the ring, and its angle."""
    angle = np.arcsin((aside_m + fillet_m) / (radius_m + fillet_m))
    return (radius_m + fillet_m) * np.array([np.cos(angle), np.sin(angle)]), angle


def _round_corner(radius_m: float, aside_m: float, fillet_m: float, arm_m: float, start: float, end: float) -> Floats:
    """In along one arm, anticlockwise round the ring, and out along another."""
    centre, angle = _fillet(radius_m, aside_m, fillet_m)
    entry = np.vstack([[arm_m, aside_m, 0], arc(centre, fillet_m, -np.pi / 2, angle - np.pi)])
    way_in = Road(routes=(entry,)).moved(turn_deg=np.degrees(start)).routes[0]
    way_out = Road(routes=(entry[::-1] * [1, -1, 1],)).moved(turn_deg=np.degrees(end)).routes[0]
    return join(way_in, arc((0, 0), radius_m, start + angle, end - angle), way_out)


def _hilly(centre: Floats, rng: np.random.Generator) -> Floats:
    return offset(centre, 0, rng.uniform(-2, 2) * np.sin(arc_length(centre) / rng.uniform(100, 200)))
