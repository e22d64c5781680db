"""Stop lines, crosswalks, lights and colours, from simulated drives to the linked map."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
import shapely

from b2fmap.drive import Crosswalk, StopLine, TrafficLight
from b2fmap.lanes.junction_links import link_junctions
from b2fmap.pipeline.build import build
from b2fmap.simulation import JUNCTIONS, NO_MISTAKES, plain_road, signalled_crossroads, simulate_fleet
from b2fmap.simulation.fleet import DEFAULT_START

CROSSROADS = signalled_crossroads(60)
STREET = replace(plain_road(120, lanes=2), speed_m_s=12.0)
COVARIANCE = 0.2**2 * np.eye(3)


@pytest.fixture(scope="module")
def junction():
    return build(simulate_fleet(CROSSROADS, 24, sensing=JUNCTIONS))


def nearest(found, true_points):
    """The feature whose centre is nearest to some true points, and its points in the road's frame."""
    shapes = [CROSSROADS.frame.to_local(feature.coordinates()).reshape(-1, 3)[:4] for feature in found]
    centre = np.reshape(true_points, (-1, 3)).mean(axis=0)
    index = np.argmin([np.linalg.norm(points.mean(axis=0) - centre) for points in shapes])
    return found[index], shapes[index]


def test_each_is_mapped_once_and_within_its_sigma(junction):
    assert [len(found) for found in (junction.stop_lines, junction.crosswalks, junction.traffic_lights)] == [4, 4, 4]
    for true in CROSSROADS.stop_lines:
        found, ends = nearest(junction.stop_lines, true.ends)
        assert np.abs(ends - true.ends)[:, :2].max() < 3 * found.sigma_m < 2.5
    for true in CROSSROADS.crosswalks:
        _, corners = nearest(junction.crosswalks, true.corners)
        assert shapely.LinearRing(corners).is_ccw
        assert shapely.Polygon(corners).area == pytest.approx(shapely.Polygon(true.corners).area, rel=0.15)
    assert junction.changes == []


def test_each_light_names_its_stop_line(junction):
    for true in CROSSROADS.traffic_lights:
        light, _ = nearest(junction.traffic_lights, true.position)
        stop_line, _ = nearest(junction.stop_lines, true.stop_line.ends)
        assert light.stop_line == stop_line.id


def test_only_arriving_lanes_stop_and_both_directions_cross(junction):
    centres = {each.lane.id: CROSSROADS.frame.to_local(each.lane.centre) for each in junction.lanes}
    middle = np.mean([stop_line.ends for stop_line in CROSSROADS.stop_lines], axis=(0, 1))

    def arrives(id):
        first, last = np.linalg.norm(centres[id][[0, -1]] - middle, axis=1)
        return first > last

    assert all(stop_line.lanes and all(map(arrives, stop_line.lanes)) for stop_line in junction.stop_lines)
    for crosswalk in junction.crosswalks:
        outline = shapely.Polygon(CROSSROADS.frame.to_local(crosswalk.corners))
        assert len(crosswalk.lanes) >= 2
        assert all(outline.intersects(shapely.LineString(centres[id])) for id in crosswalk.lanes)


def test_links_depend_neither_on_order_nor_on_another_deck(junction):
    lanes = [each.lane for each in junction.lanes]
    bridge = [replace(lane, centre=lane.centre + np.array([0, 0, 4])) for lane in lanes]
    features = (junction.stop_lines, junction.crosswalks, junction.traffic_lights)
    again = link_junctions(*(own[::-1] for own in features), bridge + lanes[::-1])
    assert [[one.geojson() for one in own[::-1]] for own in again] == [
        [one.geojson() for one in own] for own in features
    ]


def test_a_line_has_the_colour_that_was_seen(junction):
    assert {line.colour for line in junction.lines} == {line.colour for line in CROSSROADS.lines}


def passes(count, days=0, **seen):
    """Drives along the street with exact poses, which report these things given in the street's frame."""
    started = DEFAULT_START + timedelta(days=days)
    drives = simulate_fleet(STREET, count, seed=days, gnss_m=0.02, name=f"{days}", started=started, sensing=NO_MISTAKES)
    classes = {"stop_lines": StopLine, "crosswalks": Crosswalk, "traffic_lights": TrafficLight}
    lists = {
        kind: tuple(classes[kind](None, STREET.frame.to_geodetic(points), COVARIANCE) for points in shapes)
        for kind, shapes in seen.items()
    }
    return [replace(drive, **lists) for drive in drives]


ALL = {
    "stop_lines": [[[60, -3.5, 0], [60, 3.5, 0]]],
    "crosswalks": [[[62, -4, 0], [66, 4, 0], [66, -4, 0], [62, 4, 0]]],
    "traffic_lights": [[67, -5, 3]],
}
NONE_SEEN = {kind: [] for kind in ALL}


def counts(built):
    return [len(getattr(built, kind)) for kind in ALL]


def test_a_vehicle_without_the_detector_removes_none():
    built = build(passes(2, **ALL) + passes(6, days=60))
    assert counts(built) == [1, 1, 1] and built.changes == []


@pytest.mark.parametrize(("before", "after", "change"), [(ALL, NONE_SEEN, "removed"), (NONE_SEEN, ALL, "added")])
def test_their_coming_and_going_is_on_record(before, after, change):
    built = build(passes(4, **before) + passes(4, days=60, **after))
    assert counts(built) == [change == "added"] * 3
    shapes = {record.change: record.geojson()["geometry"]["type"] for record in built.changes}
    assert len(built.changes) == 3
    assert shapes == {
        f"stop_line_{change}": "LineString",
        f"crosswalk_{change}": "Polygon",
        f"traffic_light_{change}": "Point",
    }


def test_what_one_drive_invents_is_dropped():
    assert counts(build(passes(1, **ALL) + passes(4, days=1, **NONE_SEEN))) == [0, 0, 0]


def test_sightings_of_a_part_do_not_shorten_a_stop_line():
    parts = passes(3, days=1, stop_lines=[[[60, 0, 0], [60, -3.5, 0]]])
    (stop_line,) = build(passes(2, stop_lines=ALL["stop_lines"]) + parts).stop_lines
    assert STREET.frame.to_local(stop_line.ends) == pytest.approx(np.array([[60, 3.5, 0], [60, -3.5, 0]]), abs=0.3)
    assert len(stop_line.lanes) == 2


def test_stop_lines_end_to_end_stay_two():
    halves = [[[60, 0, 0], [60, -3.5, 0]], [[60, 0, 0], [60, 3.5, 0]]]
    built = build(passes(3, stop_lines=halves))
    assert [len(stop_line.lanes) for stop_line in built.stop_lines] == [1, 1]
