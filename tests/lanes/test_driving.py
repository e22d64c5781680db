"""What drivers do besides keeping to their lane makes no lane and no successor."""

from dataclasses import replace

import numpy as np
import pytest

from b2fmap.arrays import arc_length
from b2fmap.simulation import (
    NO_MISTAKES,
    Positioning,
    RoadLine,
    Trip,
    paths,
    plain_road,
    roundabout,
    simulate_drive,
    two_way_street,
)
from tests.support.lane_checks import Lanes, shape
from tests.support.stores import HOME


def fleet(road, *routes, quaternions=True, **more):
    positioning = Positioning(gnss_m=0.3, quaternions=quaternions)
    sensing = replace(NO_MISTAKES, range_m=9.5, noise=0.7)  # it sees all three lanes from any of them
    return [
        simulate_drive(road, route, seed=seed, positioning=positioning, sensing=sensing, **more)
        for seed, route in enumerate(routes)
    ]


def swerve(route, left_m, start_m, end_m):
    along = arc_length(route)
    return paths.offset(
        route, left_m * (paths.ease(along, start_m, start_m + 40) - paths.ease(along, end_m - 40, end_m))
    )


@pytest.mark.parametrize(("to", "over_m"), [(1, 30), (1, 150), (2, 120)])
def test_a_lane_change_is_no_successor_even_for_a_single_drive(to, over_m):
    road = plain_road(350, 3, sway_deg=8, origin=HOME)
    lanes = Lanes(road, fleet(road, paths.lane_change(road.routes[0], road.routes[to], 100, 100 + over_m)))
    lanes.assert_true(range(to + 1))
    lanes.assert_all_routed()
    assert shape(lanes.all) == (to + 1, to + 1, 0, 0)


def test_a_lane_change_through_a_gap_in_the_line_is_no_successor():
    road = plain_road(300, 2, sign_every_m=80, origin=HOME)
    left, middle, right = road.lines
    worn = RoadLine("dashed", middle.points[:135]), RoadLine("dashed", middle.points[165:])
    road = replace(road, lines=(left, *worn, right))
    lanes = Lanes(road, fleet(road, paths.lane_change(*road.routes, 110, 190)))
    lanes.assert_true()
    assert shape(lanes.all) == (2, 2, 0, 0)


def test_a_change_between_lanes_that_no_paint_divides_is_no_successor():
    road = plain_road(300, 2, sign_every_m=80, origin=HOME)
    road = replace(road, lines=road.lines[::2])
    change = paths.lane_change(*road.routes, 110, 190)
    for routes in ((change, 0, 1), (0, 1, change)):
        lanes = Lanes(road, fleet(road, *routes))
        assert shape(lanes.all) == (2, 2, 0, 0)
        lanes.assert_all_routed()


@pytest.mark.parametrize("recorded_m", [350, 200], ids=["and on", "for good"])
def test_a_stop_on_the_hard_shoulder_makes_no_lane(recorded_m):
    road = plain_road(350, 1, sign_every_m=90, origin=HOME)
    road = replace(road, lines=(*road.lines, RoadLine("road_border", paths.offset(road.routes[0], -5))))
    lanes = Lanes(road, fleet(road, swerve(road.routes[0], -3.3, 100, 260)[:recorded_m], 0))
    lanes.assert_true()
    assert shape(lanes.all) == (1, 1, 0, 0)


def test_a_slip_road_that_is_entered_over_a_solid_line_is_a_branch():
    road = plain_road(300, 1, sign_every_m=80, origin=HOME)
    along = arc_length(road.routes[0])
    slip = paths.offset(road.routes[0], -3.5 * paths.ease(along, 60, 90) - 20 * paths.ease(along, 150, 300))
    road = replace(road, lines=(*road.lines, RoadLine("curbstone", paths.offset(slip, -1.75)[62:])))
    lanes = Lanes(road, fleet(road, 0, slip))
    assert shape(lanes.all) == (1, 2, 1, 0)
    lanes.assert_all_routed()


def test_a_drive_that_ends_in_the_tip_of_a_taper_leaves_the_merge_alone():
    road = plain_road(260, 1, sign_every_m=80, origin=HOME)
    (lane,) = road.routes
    (left, right) = road.lines
    open_share = 1 - paths.ease(arc_length(lane), 150, 190)
    outer = RoadLine("solid", paths.offset(right.points, -3.5 * open_share)[:190])
    lines = left, RoadLine("dashed", right.points[:190]), outer, RoadLine("solid", right.points[190:])
    merging = paths.offset(lane, -3.5 * open_share)
    stranded = paths.offset(lane, -1.75 - 1.75 * open_share)[:190]
    road = replace(road, lines=lines)
    assert shape(Lanes(road, fleet(road, stranded, 0, merging)).all) == (2, 1, 0, 1)


def test_overtaking_makes_no_lane_against_the_traffic():
    road = two_way_street(350, origin=HOME)
    lanes = Lanes(road, fleet(road, swerve(road.routes[0], 3.4, 100, 260), 1))
    lanes.assert_true()
    assert shape(lanes.all) == (2, 2, 0, 0)


def test_turning_round_in_a_street_connects_nothing():
    road = two_way_street(150, origin=HOME)
    lanes = Lanes(road, fleet(road, 0, 1, paths.u_turn(road.routes[0][:80], road.routes[1][-80:])))
    assert shape(lanes.all) == (2, 2, 0, 0)


@pytest.mark.parametrize("quaternions", [True, False])
def test_reversing_and_waiting_leave_one_lane(quaternions):
    road = plain_road(250, 1, origin=HOME)
    lanes = Lanes(road, fleet(road, 0, quaternions=quaternions, trip=Trip(stops=((60, 60),), reversals=((160, 40),))))
    assert shape(lanes.all) == (1, 1, 0, 0)
    assert lanes.length_m() == pytest.approx(250, abs=8)


def test_laps_of_a_ring_close_it():
    road = roundabout(60, laps=3, origin=HOME)
    lanes = Lanes(road, fleet(road, -1))
    assert shape(lanes.all) == (1, 1, 1, 1)
    lanes.assert_all_routed()


def test_drives_that_each_cover_a_part_make_one_lane():
    road = plain_road(400, 1, sign_every_m=60, origin=HOME)
    parts = np.s_[:150], np.s_[308:], np.s_[100:300], np.s_[140:200]
    assert shape(Lanes(road, fleet(road, *(road.routes[0][part] for part in parts))).all) == (1, 1, 0, 0)


def test_a_vehicle_that_hardly_moved_leaves_no_lane():
    road = plain_road(60, 1, origin=HOME)
    assert Lanes(road, fleet(road, road.routes[0][:8])).all == []
