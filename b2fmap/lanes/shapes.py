"""Sections as the map's lanes: on Earth, and with no more vertices than their shape needs."""

from math import ceil
from statistics import median

import numpy as np
import shapely

from b2fmap.arrays import Floats, Ints, Mask, norm
from b2fmap.features import Lane, LaneEdge, whole_line
from b2fmap.geometry.geodesy import LocalFrame
from b2fmap.lanes.boundaries import EDGE_TYPES, LEFT, RIGHT
from b2fmap.lanes.corridors import Corridors
from b2fmap.lanes.outlines import Outline
from b2fmap.lanes.polylines import labels_of, resampled, split
from b2fmap.lanes.sections import Section
from b2fmap.lanes.settings import SECTION


def _needed(points: Floats, label: Ints) -> Mask:
    """The vertices that keep polylines within the tolerance, seen from above and from the side."""
    index = np.arange(len(points))
    from_above = points[:, :2]
    from_the_side = np.column_stack([index - np.searchsorted(label, label), points[:, 2]])
    needed = np.zeros(len(points), bool)
    for view in (from_above, from_the_side):
        # Shapely carries a third coordinate along, so that can tell which vertices are left.
        lines = shapely.linestrings(np.column_stack([view, index]), indices=label)
        simple = shapely.simplify(lines, SECTION.tolerance_m, preserve_topology=False)
        *_, left = shapely.get_coordinates(simple, include_z=True).T
        needed[left.astype(np.intp)] = True
    return needed


def _on_earth(frame: LocalFrame, polylines: list[Floats]) -> list[Floats]:
    points = np.concatenate(polylines)
    label = labels_of(polylines)
    needed = _needed(points, label)
    return [whole_line(positions) for positions in split(frame.to_geodetic(points[needed]), label[needed])]


def _width_m(left: Floats, centre: Floats) -> float:
    """The lane's area over its length."""
    east, north = (left[1:] - centre[1:] + left[:-1] - centre[:-1])[:, :2].T
    ahead = np.diff(centre[:, :2], axis=0)
    ahead_east, ahead_north = ahead.T
    area = np.abs(east * ahead_north - north * ahead_east).sum()
    return round(float(area / max(norm(ahead).sum(), 1e-9)), 2)


def _edge(corridors: Corridors, section: Section, side: int, positions: Floats) -> LaneEdge:
    type = EDGE_TYPES[np.bincount(corridors.type[side, section.rows]).argmax()]
    return LaneEdge(positions, type, bool(corridors.may_cross[side, section.rows].mean() > 0.5))


def lanes_of(frame: LocalFrame, corridors: Corridors, sections: list[Section], outlines: list[Outline]) -> list[Lane]:
    if not sections:
        return []
    lefts, rights = map(list, zip(*outlines))
    centres: list[Floats] = [(left + resampled(right, len(left))) / 2 for left, right in outlines]
    widths_m = map(_width_m, lefts, centres)
    shapes = zip(*(_on_earth(frame, polylines) for polylines in (centres, lefts, rights)))
    return [
        Lane(
            centre=centre,
            left=_edge(corridors, section, LEFT, left),
            right=_edge(corridors, section, RIGHT, right),
            width_m=width_m,
            drives=ceil(median(corridors.drives[section.rows].tolist())),
            last_seen=float(corridors.last_seen[section.rows].max()),
        )
        for section, (centre, left, right), width_m in zip(sections, shapes, widths_m)
    ]
