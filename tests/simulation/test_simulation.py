import doctest
from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy.spatial import cKDTree

from b2fmap import simulation as sim
from b2fmap.arrays import arc_length
from b2fmap.formats import drive_digest, encode_drive, parse_drive
from b2fmap.geometry.geodesy import to_ecef
from b2fmap.geometry.spline import Spline
from b2fmap.simulation import EXACT, FLAWLESS, NO_MISTAKES, Positioning, Sensing, Trip, paths

LAYOUTS = [sim.plain_road, sim.motorway, sim.roundabout, sim.island, sim.bridge, sim.two_way_street, sim.demo_road]
LAYOUTS += [sim.signalled_crossroads]


def curve(road, line):
    spline = Spline(road.frame.to_local(line.control_points), line.covariances)
    return spline.at(spline.spaced(1))


def pose_errors(road, drive):
    return road.frame.to_local(drive.poses.position) - road.frame.to_local(drive.true_positions)


def flawless(road, route=0, **options):
    return sim.simulate_drive(road, route, positioning=EXACT, sensing=FLAWLESS, **options)


def test_the_examples_in_the_docstring_run():
    assert doctest.testmod(sim).failed == 0


def test_a_seed_decides_everything():
    def digests(seed, drives):
        return [drive_digest(drive) for drive in sim.simulate_fleet(sim.island(), drives, seed=seed, name="a")]

    assert digests(1, 2) == digests(1, 3)[:2]
    assert not set(digests(1, 2)) & set(digests(2, 2))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_without_error_every_line_lies_on_true_paint_of_its_type(layout):
    road = layout(seed=2)
    for route in (0, -1):
        lines = flawless(road, route).lines
        assert len(lines) >= 3
        for line in lines:
            paint = np.vstack([paths.resample(true.points, 0.05) for true in road.lines if true.type == line.type])
            assert cKDTree(paint).query(curve(road, line))[0].max() < 0.08


@pytest.mark.parametrize("layout", LAYOUTS)
def test_routes_are_smooth_and_keep_off_the_kerbs(layout):
    for seed in range(3):
        road = layout(seed=seed)
        kerbs = cKDTree(np.vstack([[0, 0, 999], *(line.points for line in road.lines if line.type == "curbstone")]))
        for route in road.routes:
            ahead = paths.tangents(route)
            assert np.linalg.norm(np.diff(ahead, axis=0), axis=1).max() < 0.1
            assert kerbs.query(route)[0].min() > 1.2


@pytest.mark.parametrize(
    ("options", "trip"),
    [
        ({"origin": (179.997, 70.0, 10.0)}, Trip()),
        ({"origin": (0.0, -0.001, 3000.0), "heading_deg": 0}, Trip(rate_hz=10)),
        ({"tunnel_m": (0, 400)}, Trip(stops=((0, 5), (400, 5)))),
        ({"lanes": 1, "sign_every_m": np.inf}, Trip(reversals=((300, 250),))),
        ({"radius_m": -70}, Trip(stops=((200, 600),), pose_gaps=((100, 300),))),
    ],
)
def test_awkward_drives_are_valid_uploads(options, trip):
    drive = sim.simulate_drive(sim.plain_road(400, **options), trip=trip, positioning=Positioning(5))
    assert drive_digest(parse_drive(encode_drive(drive, ".json"))) == drive_digest(drive)


def test_the_stated_pose_sigma_is_honest_and_the_error_drifts_slowly():
    road = replace(sim.plain_road(4000), lines=(), signs=())
    errors = [pose_errors(road, drive) for drive in sim.simulate_fleet(road, 30, gnss_m=2, trip=Trip(speed_m_s=20))]
    assert np.vstack(errors).std(axis=0) == pytest.approx([2, 2, 2.6], rel=0.15)
    over_100_m = np.vstack([error[10:] - error[:-10] for error in errors])
    assert 0.3 < over_100_m[:, 1].std() < 0.8


def test_lines_and_signs_share_the_pose_error():
    road = sim.plain_road(300, 1)
    drive = sim.simulate_drive(road, sensing=FLAWLESS, positioning=Positioning(3, height_offset_m=45))
    track, error = road.frame.to_local(drive.poses.position), pose_errors(road, drive)
    assert 35 < error[:, 2].mean() < 55
    for line in drive.lines:
        points = curve(road, line)
        assert np.abs(points[:, 1] - np.interp(points[:, 0], track[:, 0], error[:, 1])) == pytest.approx(1.75, abs=0.03)
    sign = road.frame.to_local(drive.signs[0].position) - road.signs[0].position
    assert sign[1] == pytest.approx(np.interp(drive.signs[0].t, drive.poses.t, error[:, 1]), abs=0.03)


def test_sensing_covariances_are_honest_and_grow_with_distance():
    road = sim.plain_road(1500, 3)
    drives = sim.simulate_fleet(road, 8, positioning=EXACT, sensing=NO_MISTAKES)
    lines = [line for drive in drives for line in drive.lines]
    north = np.concatenate([road.frame.to_local(line.control_points)[:, 1] for line in lines])
    sigmas = np.sqrt(np.concatenate([line.covariances[:, 1, 1] for line in lines]))
    assert ((north % 3.5 - 1.75) / sigmas).std() == pytest.approx(1, abs=0.08)
    typical = [sorted(np.median(line.covariances[:, 1, 1]) ** 0.5 for line in drive.lines) for drive in drives]
    assert 0.07 < typical[0][0] < 0.1 < 0.15 < typical[0][-1] < 0.25
    assert typical[7][0] > 1.8 * typical[0][0]


def test_each_kind_of_mistake_has_its_switch():
    road = sim.plain_road(1000, 1)

    def drive(**mistakes):
        return sim.simulate_drive(road, positioning=EXACT, sensing=replace(FLAWLESS, **mistakes))

    assert ([line.type for line in drive().lines], len(drive().signs)) == (["solid"] * 2, len(road.signs))
    assert sum(arc_length(curve(road, line))[-1] for line in drive(gaps_per_km=10).lines) < 1900
    assert len(drive(false_lines_per_km=10).lines) > 5
    assert "solid" not in {line.type for line in drive(wrong_types=1).lines}
    assert drive(missed_signs=1).signs == ()
    assert len(drive(false_signs_per_km=10).signs) > len(road.signs)


def test_only_the_own_deck_is_seen():
    road = sim.plain_road(200, 1)
    decks = road + road.moved((0, 0, 7))
    for route, height in ((0, 0), (1, 7)):
        drive = flawless(decks, route)
        assert [curve(decks, line)[:, 2].mean() for line in drive.lines] == pytest.approx([height] * 2, abs=0.01)
        assert len(drive.signs) == 1


def test_laps_and_u_turns_see_paint_again():
    ring = sim.roundabout(laps=3)
    longest = max(arc_length(curve(ring, line))[-1] for line in flawless(ring, -1).lines)
    assert longest > 3 * arc_length(ring.lines[0].points)[-1]
    street = sim.two_way_street(200)
    lines = flawless(street, paths.u_turn(*street.routes)).lines
    assert sum(arc_length(curve(street, line))[-1] for line in lines) == pytest.approx(2 * 3 * 200, rel=0.03)


def test_stops_reversals_gaps_and_lane_changes_show_in_the_poses():
    road = sim.plain_road(600, 2)
    trip = Trip(stops=((100, 60), (450, 200)), reversals=((200, 20),), pose_gaps=((400, 500),), weave_m=0)
    drive = flawless(road, paths.lane_change(*road.routes, 250, 350), trip=trip)
    east, north, _ = road.frame.to_local(drive.poses.position).T
    assert np.ptp(drive.poses.t[np.abs(east - 100) < 1.1]) == pytest.approx(60, abs=3)
    assert np.diff(east).clip(max=0).sum() == pytest.approx(-20, abs=1.5)
    assert drive.poses.quaternion_wxyz[:, 0].min() > 0.99  # it still faces east
    assert np.diff(drive.poses.t).max() > 200
    assert north[[0, -1]] == pytest.approx([1.75, -1.75], abs=0.01)
    assert not any((np.abs(curve(road, line)[:, 0] - 450) < 45).any() for line in drive.lines)


def test_in_a_tunnel_there_is_no_sigma_and_the_error_grows():
    road = sim.plain_road(1000, 1, tunnel_m=(200, 700))
    drive = sim.simulate_drive(road, positioning=Positioning(gnss_m=0))
    east, error = road.frame.to_local(drive.true_positions)[:, 0], np.linalg.norm(pose_errors(road, drive), axis=1)
    inside = np.isnan(drive.poses.sigma[:, 0])
    assert east[inside][[0, -1]] == pytest.approx([200, 700], abs=16)
    assert (np.diff(error[inside]) > 0).all() and error[inside][-1] > 0.5
    assert error[[0, -1]].max() < 0.01


def test_the_truth_is_cut_to_what_could_be_seen_and_counts_who_could():
    road = sim.plain_road(300, 4, sign_every_m=np.inf)
    left, right = (flawless(road, route, trip=Trip(weave_m=0)) for route in (0, road.routes[3][:101] - [0.3, 0, 0]))

    def seen(**options):
        features = sim.truth_geojson(road, [left, right], **options)["features"]
        lengths = [round(arc_length(to_ecef(f["geometry"]["coordinates"]))[-1]) for f in features]
        return [(f["properties"]["index"], length, f["properties"]["drives"]) for f, length in zip(features, lengths)]

    assert seen() == [(0, 300, 1), (1, 300, 1), (2, 300, 1), (3, 100, 1), (4, 100, 1)]
    assert seen(min_drives=2) == [(2, 100, 2)]
    assert len(seen(sensing=Sensing(range_m=3))) == 4


def test_the_demo_fleet_drives_about_32_km_and_sees_the_whole_town_twice():
    road, drives = sim.demo_road(), sim.demo_fleet()
    assert sum(arc_length(to_ecef(drive.poses.position))[-1] for drive in drives) == pytest.approx(32_000, rel=0.1)
    features = sim.truth_geojson(road, drives, min_drives=2)["features"]
    lines = [f["geometry"]["coordinates"] for f in features if f["properties"]["kind"] == "lane_line"]
    seen_m = sum(shapely.LineString(road.frame.to_local(line)).length for line in lines)
    assert seen_m > 0.98 * sum(arc_length(line.points)[-1] for line in road.lines)
