"""From a window's tracks and lines to the lanes that its tile owns."""

import numpy as np
import shapely

from b2fmap.arrays import Floats, Ints, Mask
from b2fmap.features import Lane, LaneEdge, whole_line
from b2fmap.geometry.grid import WorkTile
from b2fmap.lanes.contacts import traffic_of
from b2fmap.lanes.courses import courses_of
from b2fmap.lanes.evidence import Evidence
from b2fmap.lanes.lane_changes import lane_keeping
from b2fmap.lanes.mending import mended
from b2fmap.lanes.network import weave
from b2fmap.lanes.outlines import outlines_of
from b2fmap.lanes.ownership import owned_rows
from b2fmap.lanes.paint import EDGE_TYPES, LEFT, RIGHT, Paint
from b2fmap.lanes.polylines import stretched
from b2fmap.lanes.ribbons import Ribbons, ribbons_of
from b2fmap.lanes.sections import Section, sections_of
from b2fmap.lanes.settings import SECTION
from b2fmap.lanes.tracks import driven_tracks


def derive_lanes(tile: WorkTile, evidence: Evidence) -> list[Lane]:
    """They reach a little beyond the border. `stitch_lanes` finishes them."""
    paint, tracks = Paint.of(evidence), driven_tracks(evidence)
    strands = lane_keeping(mended(paint), tracks) if tracks else []
    if not strands:
        return []
    network = weave(traffic_of(paint, strands))
    courses = courses_of(network)
    if not courses:
        return []
    ribbons = ribbons_of(paint, network, courses)
    outside_m = tile.outside_m(tile.frame().to_geodetic(ribbons.centre))
    owned = owned_rows(ribbons, courses, outside_m)
    sections = sections_of(ribbons, courses, owned)
    outlines = outlines_of(ribbons, sections)
    kept = [i for i, each in enumerate(sections) if owned[each.rows].mean() > 0.5 or outside_m[each.rows].min() < 0]
    return _on_earth(tile, ribbons, [sections[i] for i in kept], [outlines[i] for i in kept]) if kept else []


def _needed(points: Floats, label: Ints) -> Mask:
    """The vertices that keep polylines within the tolerance, seen from above and from the side."""
    index, needed = np.arange(len(points)), np.zeros(len(points), bool)
    for view in (points[:, :2], np.column_stack([index - np.searchsorted(label, label), points[:, 2]])):
        lines = shapely.linestrings(np.column_stack([view, index]), indices=label)
        simple = shapely.simplify(lines, SECTION.tolerance_m, preserve_topology=False)
        needed[shapely.get_coordinates(simple, include_z=True)[:, 2].astype(np.intp)] = True
    return needed


def _on_earth(tile: WorkTile, ribbons: Ribbons, sections: list[Section], outlines: list[list[Floats]]) -> list[Lane]:
    rails, widths_m = [], []
    for left, right in outlines:
        opposite = stretched(right, len(left))
        rails += [(left + opposite) / 2, left, right]
        across, ahead = (left - opposite)[:, :2], np.gradient(rails[-3][:, :2], axis=0)
        area = np.abs(across[:, 0] * ahead[:, 1] - across[:, 1] * ahead[:, 0]).sum()
        widths_m.append(float(area / max(np.linalg.norm(ahead, axis=1).sum(), 1e-9)))
    points, label = np.concatenate(rails), np.repeat(np.arange(len(rails)), [len(rail) for rail in rails])
    needed = _needed(points, label)
    positions = np.split(tile.frame().to_geodetic(points[needed]), np.flatnonzero(np.diff(label[needed])) + 1)

    def edge(index: int, side: int) -> LaneEdge:
        rows = sections[index].rows
        type = EDGE_TYPES[np.bincount(ribbons.type[side, rows]).argmax()]
        return LaneEdge(
            whole_line(positions[3 * index + 1 + side]), type, bool(ribbons.may_cross[side, rows].mean() > 0.5)
        )

    return [
        Lane(
            centre=whole_line(positions[3 * index]),
            left=edge(index, LEFT),
            right=edge(index, RIGHT),
            width_m=round(widths_m[index], 2),
            drives=int(np.ceil(np.median(ribbons.drives[section.rows]))),
            last_seen=float(ribbons.last_seen[section.rows].max()),
        )
        for index, section in enumerate(sections)
    ]
