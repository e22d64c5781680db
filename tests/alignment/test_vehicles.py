"""Every car improves the map, and no car spoils it. All drives are simulated."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from b2fmap.pipeline.build import build
from b2fmap.simulation import (
    BLIND,
    EXACT,
    FALSE_RTK,
    NO_MISTAKES,
    RTK,
    WIDE,
    plain_road,
    simulate_drive,
    simulate_fleet,
)
from b2fmap.simulation.fleet import DEFAULT_START
from tests.support.map_checks import good_map, judged, polylines, reasons

ROAD = plain_road(300, lanes=2, sign_every_m=100)
LATER = DEFAULT_START + timedelta(days=5)


@pytest.fixture(scope="module")
def sound():
    drives = simulate_fleet(ROAD, 8, vehicles=[f"car {i}" for i in range(8)])
    return drives, build(drives)


def off_north_m(built):
    return np.mean([line[:, 1].mean() for line in polylines(ROAD, built.lines)])


def biased(north_m, count, **options):
    return simulate_fleet(ROAD, count, positioning=replace(EXACT, bias_m=(0, north_m, 0), stated_m=1.5), **options)


def test_passes_beyond_those_of_the_shape_still_give_the_position():
    old, new = biased(-0.5, 64), biased(1.0, 32, seed=1, started=LATER)
    built = build(old + new)
    assert off_north_m(built) == pytest.approx(0, abs=0.12)
    assert max(line.sigma_m for line in built.lines) == pytest.approx(1.5 / np.sqrt(96), rel=0.3)
    surplus = [built.reports[drive.id] for drive in old if not built.reports[drive.id]["used_m"]]
    assert len(surplus) > 55 and all(report["registered_m"] > 250 for report in surplus)


def test_one_vehicles_many_drives_do_not_outvote_the_others():
    cars = biased(0, 8, vehicles=[f"car {i}" for i in range(8)])
    van = biased(1.5, 16, seed=1, vehicles=["van"], started=LATER)
    assert 0 < off_north_m(build(cars + van)) < 0.75  # by drives, it would be a metre


def test_an_old_rtk_drive_anchors_a_busy_road():
    surveyor = simulate_drive(ROAD, seed=99, positioning=RTK, started=DEFAULT_START - timedelta(days=400))
    drives = [surveyor, *biased(0.4, 36)]
    built = build(drives)
    assert judged(ROAD, drives, built).absolute_m < 0.1 and max(line.sigma_m for line in built.lines) < 0.15
    assert "understated_sigma" not in reasons(built, surveyor)


@pytest.mark.parametrize(
    ("bias_m", "count"), [((0, 3, 0), 1), ((3, 0, 0), 1), ((0, 3, 0), 6)], ids=["aside", "along", "every day"]
)
def test_a_false_claim_of_centimetres_does_not_move_the_map(sound, bias_m, count):
    drives, before = sound
    liar = simulate_fleet(ROAD, count, seed=7, positioning=replace(FALSE_RTK, bias_m=bias_m), vehicles=["liar"])
    after = build(drives + liar)
    assert abs(off_north_m(after) - off_north_m(before)) < 0.45
    assert np.abs(np.subtract(*(np.mean(polylines(ROAD, each.signs), axis=0) for each in (after, before)))).max() < 0.45
    assert min(line.sigma_m for line in after.lines) > 0.4
    assert all("understated_sigma" in reasons(after, drive) for drive in liar)


def test_a_slipped_camera_is_corrected_however_often_it_drove(sound):
    van = simulate_fleet(ROAD, 12, seed=3, sensing=WIDE, vehicles=["van"], started=LATER)
    built = good_map(ROAD, sound[0] + van, lines=3, relative_m=0.05)
    assert np.mean([built.reports[drive.id]["lateral_scale"] for drive in van]) == pytest.approx(1.1, abs=0.015)
    assert all("wide_or_narrow_camera" in reasons(built, drive) for drive in van)
    assert not any("wide_or_narrow_camera" in reasons(built, drive) for drive in sound[0])


def test_a_fleet_of_one_car_has_no_calibration_to_report():
    drives = simulate_fleet(ROAD, 4, vehicles=["van"])
    assert [report["lateral_scale"] for report in good_map(ROAD, drives).reports.values()] == [None] * 4


def test_a_blind_detector_is_reported_and_removes_no_sign(sound):
    drives, before = sound
    van = simulate_fleet(ROAD, 10, seed=4, sensing=BLIND, vehicles=["van"], started=LATER)
    after = build(drives + van)
    assert len(after.signs) == len(before.signs) > 0 and not after.changes
    assert "blind_detector" in reasons(after, van[0])


@pytest.mark.parametrize("year", [1980, 2006, datetime.now(UTC).year + 10])
def test_a_wrong_clock_is_not_the_newest_truth(sound, year):
    drives, before = sound
    repainted = replace(ROAD, lines=ROAD.lines[::2], signs=())
    wrong = simulate_fleet(repainted, 3, seed=5, started=DEFAULT_START.replace(year=year), positioning=EXACT)
    wrong = [replace(drive, poses=replace(drive.poses, sigma=np.full_like(drive.poses.sigma, 9))) for drive in wrong]
    after = build(drives + wrong)
    assert [np.ptp(line[:, 0]) for line in polylines(ROAD, after.lines)] == pytest.approx([300] * 3, abs=10)
    assert len(after.signs) == len(before.signs)
    assert not after.changes
    assert max(line.last_seen for line in after.lines) == max(line.last_seen for line in before.lines)
    assert all("wrong_clock" in reasons(after, drive) for drive in wrong)


def test_sigma_allows_for_a_wide_camera_that_no_other_vehicle_checks():
    drives = simulate_fleet(ROAD, 6, positioning=RTK, sensing=replace(WIDE, lateral_scale=1.08), vehicles=["van"])
    assert judged(ROAD, drives, build(drives)).within_2_sigma > 0.88


def test_a_sign_that_is_unsure_along_the_road_is_not_mapped_twice():
    def late(drive, ahead_m):
        ahead = np.array([ahead_m, 0, 0])
        moved = [ROAD.frame.to_geodetic(ROAD.frame.to_local(sign.position) + ahead) for sign in drive.signs]
        covariance = np.diag([6.0, 0.3, 0.3]) ** 2
        return replace(
            drive, signs=tuple(replace(s, position=p, covariance=covariance) for s, p in zip(drive.signs, moved))
        )

    drives = simulate_fleet(ROAD, 4, positioning=RTK, sensing=NO_MISTAKES)
    built = build([late(drive, ahead_m) for drive, ahead_m in zip(drives, (0, 1, 6, 7))])
    assert len(built.signs) == len(ROAD.signs)
