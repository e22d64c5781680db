"""From a window's drives and lines to the lanes that its tile owns."""

from dataclasses import replace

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
from b2fmap.lanes.speeds import posted_limits, postings_of, usual_speeds_kmh
from b2fmap.lanes.traffic import traffic_of
from b2fmap.lanes.trajectories import driven_trajectories
from b2fmap.lanes.turns import passages_of, stop_places, turns_of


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

    stops = stop_places(corridors, evidence.stop_lines)
    passages = passages_of(corridors, centrelines, stops)
    postings = postings_of(corridors, evidence.speed_signs)
    junction_ends = [end for passage in passages for end in (passage.first, passage.last)]
    signs = [posting.place for posting in postings]
    sections = sections_of(corridors, centrelines, exact=[*changes(owned), *stops], rough=[*junction_ends, *signs])

    outlines = outlines_of(corridors, sections)
    turns = turns_of(corridors, sections, passages)
    limits_kmh = posted_limits(sections, turns, postings)
    speeds_kmh = usual_speeds_kmh(corridors, sections, evidence)
    kept = [
        index
        for index, section in enumerate(sections)
        if owned[section.rows].mean() > 0.5 or outside_m[section.rows].min() < 0
    ]
    lanes = lanes_of(tile.frame(), corridors, [sections[index] for index in kept], [outlines[index] for index in kept])
    return [
        replace(
            lane,
            turn=turns[index],
            speed_limit_kmh=limits_kmh.get(index),
            inherits_limit=index not in limits_kmh and not turns[index],
            usual_speed_kmh=speeds_kmh[index],
        )
        for index, lane in zip(kept, lanes)
    ]
