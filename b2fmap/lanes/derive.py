"""From a window's drives and lines to the lanes that its tile owns."""

from itertools import compress

from b2fmap.features import Lane
from b2fmap.geometry.grid import WorkTile
from b2fmap.lanes.boundaries import Boundaries
from b2fmap.lanes.centrelines import centrelines_of
from b2fmap.lanes.corridors import corridors_of
from b2fmap.lanes.evidence import Evidence
from b2fmap.lanes.graph import LaneGraph, build_graph
from b2fmap.lanes.lane_keeping import keeping_to_one_lane
from b2fmap.lanes.line_gaps import with_gaps_closed
from b2fmap.lanes.outlines import outlines_of
from b2fmap.lanes.ownership import owned_rows
from b2fmap.lanes.sections import changes, sections_of
from b2fmap.lanes.shapes import lanes_of
from b2fmap.lanes.traffic import traffic_of
from b2fmap.lanes.trajectories import driven_trajectories


def _lane_graph(evidence: Evidence, boundaries: Boundaries) -> LaneGraph | None:
    trajectories = driven_trajectories(evidence)
    if trajectories:
        trajectories = keeping_to_one_lane(with_gaps_closed(boundaries), trajectories)
    return build_graph(traffic_of(boundaries, trajectories)) if trajectories else None


def derive_lanes(tile: WorkTile, evidence: Evidence) -> list[Lane]:
    """They reach a little beyond the border. `stitch_lanes` finishes them."""
    boundaries = Boundaries.of(evidence)
    graph = _lane_graph(evidence, boundaries)
    if graph is None or not (centrelines := centrelines_of(graph)):
        return []
    corridors = corridors_of(boundaries, graph, centrelines)
    outside_m = tile.outside_m(tile.frame().to_geodetic(corridors.centre))
    owned = owned_rows(corridors, centrelines, outside_m)
    sections = sections_of(corridors, centrelines, changes(owned))
    outlines = outlines_of(corridors, sections)
    kept = [owned[section.rows].mean() > 0.5 or outside_m[section.rows].min() < 0 for section in sections]
    return lanes_of(tile.frame(), corridors, list(compress(sections, kept)), list(compress(outlines, kept)))
