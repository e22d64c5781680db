"""The shape of a lane section, as OpenDRIVE states it: cubics for the reference line, the height and each width.

The reference line follows the leftmost edge, smoothly rather than exactly, and all edges are measured from it. It meets
both cross sections at right angles, so that linked lanes meet with no gap.
`s` is the distance along it, and `t` that to its left.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from b2fmap.arrays import Floats, arc_length, dot, interpolate, left_of, norm, ramp, unit
from b2fmap.formats.opendrive.network import Part
from b2fmap.formats.opendrive.sections import END, START, CrossSection, Links
from b2fmap.formats.opendrive.settings import OPENDRIVE

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)
_FOOT_ROUNDS = 3  # from the nearest station to the foot of the perpendicular
_SHORTEST_M = 0.05  # OpenDRIVE allows no length of zero, and takes a width of zero for a lane's end


@dataclass(frozen=True, eq=False)
class Shape:
    """`s` counts from the section's start."""

    reference: PPoly  # x and y, of a parameter that is close to s
    knots_s: Floats  # s at each of its knots
    stations_s: Floats
    points: Floats  # (n, 2) of the reference line at the stations
    height: PPoly
    lane_offset: PPoly  # t of the leftmost edge
    widths: list[PPoly]

    @property
    def length_m(self) -> float:
        return float(self.knots_s[-1])

    def locate(self, point: Floats) -> tuple[float, float, float]:
        """The s and t of a point, and the heading there. Beyond the ends, s goes straight on."""
        s = self.stations_s[norm(self.points - point[:2]).argmin()]
        for _ in range(_FOOT_ROUNDS):
            inner_s = np.clip(s, 0, self.length_m)
            parameter = np.interp(inner_s, self.knots_s, self.reference.x)
            offset = point[:2] - self.reference(parameter)
            east, north = tangent = unit(self.reference(parameter, 1))
            s = inner_s + offset @ tangent
        return s, offset @ left_of(tangent), np.arctan2(north, east)


def shape_of(part: Part, links: Links) -> Shape:
    edges = part.section.edges[part.places.start : part.places.stop + 1]
    start = links.start[part.section]
    end = links.end[part.section]
    reference = _reference_line(edges[0], start, end)
    knots_s = _arc_lengths(reference)
    stations_s = np.linspace(0, knots_s[-1], int(knots_s[-1] / OPENDRIVE.station_step_m) + 3)
    parameters = np.interp(stations_s, knots_s, reference.x)
    points = reference(parameters)
    tangents = unit(reference(parameters, 1))

    offsets_m = []
    heights_m = []
    for edge in edges:
        corners_t = dot(edge[[START, END], :2] - points[[START, END]], left_of(tangents[[START, END]]))
        offset_m, height_m = _measure(edge, points, tangents, np.interp(stations_s, knots_s[[START, END]], corners_t))
        offsets_m.append(_pinned(stations_s, offset_m, *corners_t))
        heights_m.append(height_m)
    widths_m = np.maximum(-np.diff(offsets_m, axis=0), _SHORTEST_M)
    height_m = _pinned(stations_s, np.mean(heights_m, axis=0), start.middle[2], end.middle[2])
    return Shape(
        reference,
        knots_s,
        stations_s,
        points,
        height=_cubics(stations_s, height_m),
        lane_offset=_cubics(stations_s, offsets_m[0]),
        widths=[_cubics(stations_s, width_m) for width_m in widths_m],
    )


def _reference_line(edge: Floats, start: CrossSection, end: CrossSection) -> CubicSpline:
    first = start.foot(edge[START])
    last = end.foot(edge[END])
    edge_m = arc_length(edge)
    inner_m = np.arange(OPENDRIVE.station_step_m, edge_m[-1], OPENDRIVE.station_step_m)
    inner = interpolate(inner_m, edge_m, edge[:, :2])
    # A slanting end may reach beyond its cross section.
    between = ((inner - first) @ start.ahead > 0) | (inner_m > OPENDRIVE.blend_m)
    between &= ((last - inner) @ end.ahead > 0) | (inner_m < edge_m[-1] - OPENDRIVE.blend_m)
    line = np.vstack([first, inner[between], last])
    along = arc_length(line)

    east, north = np.diff(line, axis=0).T
    headings_deg = np.degrees(np.unwrap(np.arctan2(north, east)))
    turns_deg = np.abs(np.diff(headings_deg, prepend=headings_deg[0]))
    steps_m = np.diff(along)
    wanted = steps_m / OPENDRIVE.knot_spacing_m + turns_deg / OPENDRIVE.knot_turn_deg
    cubics = np.concatenate([[0], np.cumsum(np.minimum(wanted, steps_m / OPENDRIVE.shortest_cubic_m))])
    knots_m = np.interp(np.linspace(0, cubics[-1], int(cubics[-1]) + 2), cubics, along)
    knots = interpolate(knots_m, along, line)
    knots_m[-1] = max(knots_m[-1], _SHORTEST_M)
    return CubicSpline(knots_m, knots, bc_type=((1, start.ahead), (1, end.ahead)))


def _arc_lengths(curve: PPoly) -> Floats:
    """At its knots, by Gauss–Legendre quadrature."""
    halves = np.diff(curve.x)[:, None] / 2
    speeds = norm(curve(curve.x[:-1, None] + halves * (1 + _GAUSS_NODES), 1))
    return np.concatenate([[0], np.cumsum((halves * speeds) @ _GAUSS_WEIGHTS)])


def _measure(edge: Floats, points: Floats, tangents: Floats, expected_t: Floats) -> tuple[Floats, Floats]:
    """The t and the height at which the normal of each station meets an edge, which goes straight on at its ends."""
    beyond = OPENDRIVE.blend_m * unit(edge[[START, END]] - edge[[1, -2]]) * [1, 1, 0]
    edge = np.vstack([edge[START] + beyond[START], edge, edge[END] + beyond[END]])
    offsets = edge[:, :2] - points[:, None]  # (stations, vertices, 2)
    ahead = dot(offsets, tangents[:, None])
    left = dot(offsets, left_of(tangents)[:, None])
    crosses = (ahead[:, :-1] <= 0) & (ahead[:, 1:] > 0)
    shares = -ahead[:, :-1] / np.where(crosses, np.diff(ahead), 1)
    hits_t = left[:, :-1] + shares * np.diff(left)
    hits_height = edge[:-1, 2] + shares * np.diff(edge[:, 2])

    # In a tight bend a normal may meet the edge twice, or not at all.
    segments = np.where(crosses, np.abs(hits_t - expected_t[:, None]), np.inf).argmin(axis=1)
    stations = np.arange(len(points))
    met = crosses[stations, segments]
    if not met.any():
        return expected_t, np.full(len(points), edge[:, 2].mean())
    offset_m, height_m = (
        np.interp(stations, stations[met], hits[stations, segments][met]) for hits in (hits_t, hits_height)
    )
    return offset_m, height_m


def _pinned(stations_s: Floats, values: Floats, first: float, last: float) -> Floats:
    """The values, bent near both ends so that they begin and end as given."""
    blend_m = min(OPENDRIVE.blend_m, stations_s[-1])
    at_start = (first - values[START]) * ramp(stations_s, blend_m, 0)
    at_end = (last - values[END]) * ramp(stations_s[-1] - stations_s, blend_m, 0)
    return values + at_start + at_end


def _cubics(stations_s: Floats, values: Floats) -> PPoly:
    """Few cubics with no kinks, exact at both ends and within the tolerance between."""
    knots = [0, len(values) - 1]
    while True:
        curve = _hermite(stations_s[knots], values[knots])
        errors_m = np.abs(curve(stations_s) - values)
        worst = [first + int(errors_m[first:last].argmax()) for first, last in itertools.pairwise(knots)]
        added = [station for station in worst if errors_m[station] > OPENDRIVE.tolerance_m]
        if not added:
            return curve
        knots = sorted(knots + added)


def _hermite(knots_s: Floats, values: Floats) -> PPoly:
    """SciPy's `CubicHermiteSpline` would spend half of an export on checking its arguments."""
    spans = np.diff(knots_s)
    secants = np.diff(values) / spans
    inner = (secants[:-1] * spans[1:] + secants[1:] * spans[:-1]) / (spans[:-1] + spans[1:])
    slopes = np.concatenate([secants[:1], inner, secants[-1:]])
    excess = (slopes[:-1] + slopes[1:] - 2 * secants) / spans
    coefficients = [excess / spans, (secants - slopes[:-1]) / spans - excess, slopes[:-1], values[:-1]]
    return PPoly.construct_fast(np.array(coefficients), knots_s)
