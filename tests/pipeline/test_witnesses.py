"""Evidence counts by vehicle: many drives of one are one witness, yet one car alone still gets its map. Simulated."""

from dataclasses import replace
from datetime import timedelta

import pytest

from b2fmap.pipeline.build import build
from b2fmap.simulation import NO_MISTAKES, RoadLine, paths, plain_road, simulate_fleet
from b2fmap.simulation.fleet import DEFAULT_START
from tests.support.map_checks import polylines

ROAD = plain_road(160, lanes=2, sign_every_m=70)
LEFT, MIDDLE, RIGHT = ROAD.lines


def fleet(road, count, vehicle=None, days=0):
    return simulate_fleet(
        road,
        count,
        seed=days,
        gnss_m=0.3,
        name=f"{vehicle}-{days}",
        started=DEFAULT_START + timedelta(days=days),
        vehicles=[vehicle] if vehicle else [f"car {days}-{i}" for i in range(count)],
        sensing=NO_MISTAKES,
    )


def types(built):
    return sorted(line.type for line in built.lines)


def test_one_vehicle_cannot_remove_what_several_others_saw():
    built = build(fleet(ROAD, 3) + fleet(replace(ROAD, lines=(LEFT, RIGHT), signs=ROAD.signs[1:]), 12, "van", days=60))
    assert types(built) == ["dashed", "solid", "solid"]
    assert len(built.signs) == len(ROAD.signs)
    assert built.changes == []


def test_one_vehicle_cannot_add_or_retype_what_several_others_deny():
    ghost = RoadLine("solid", paths.offset(MIDDLE.points, 1.6))
    dreamt = replace(ROAD, lines=(LEFT, replace(MIDDLE, type="solid"), RIGHT, ghost))
    built = build(fleet(replace(ROAD, signs=ROAD.signs[1:]), 3) + fleet(dreamt, 12, "van", days=60))
    assert types(built) == ["dashed", "solid", "solid"]
    assert len(built.signs) == len(ROAD.signs) - 1
    assert built.changes == []


def test_one_vehicle_does_not_draw_a_line_to_where_it_alone_sees_it():
    skewed = replace(ROAD, lines=(LEFT, replace(MIDDLE, points=paths.offset(MIDDLE.points, 0.3)), RIGHT))
    built = build(fleet(ROAD, 4) + fleet(skewed, 12, "van", days=1))
    right, middle, left = sorted(points[:, 1].mean() for points in polylines(ROAD, built.lines))
    assert abs(middle - (left + right) / 2) < 0.15  # 0.1 m as under two witnesses of six, 0.23 m by drives


@pytest.mark.parametrize("others", [0, 1])
def test_a_fleet_of_one_or_two_cars_gets_its_map_and_its_changes(others):
    after = replace(ROAD, lines=(LEFT, RIGHT), signs=ROAD.signs[1:])
    built = build(fleet(ROAD, others, days=1) + fleet(ROAD, 5, "van") + fleet(after, 6, "van", days=60))
    assert types(built) == ["solid", "solid"]
    assert len(built.signs) == len(after.signs)
    assert sorted(change.change for change in built.changes) == ["line_removed", "sign_removed"]


def test_one_miss_by_another_vehicle_does_not_remove_what_one_sees_every_time():
    built = build(fleet(ROAD, 6, "van") + fleet(replace(ROAD, lines=(LEFT, RIGHT), signs=()), 1, days=1))
    assert types(built) == ["dashed", "solid", "solid"]
    assert len(built.signs) == len(ROAD.signs)
