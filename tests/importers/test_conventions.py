"""Units, signs and clocks that a table leaves open are found from the track, stated in the profile, or asked for."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from b2fmap.errors import InputError
from tests.importers.test_devices import FIXES, NMEA, TENTHS, assert_lines, assert_motion, assert_track
from tests.support import recordings as made
from tests.support.recordings import OFFSETS_M, SPEED_M_S, csv_text, line_y, polynomial_columns

ROWS = np.arange(len(TENTHS.t))


def long_form(sign=1, axes=("x", "y"), scale=1):
    points = [
        (row, n, x, line_y(TENTHS, row, side, x))
        for row in ROWS
        for n, side in enumerate(OFFSETS_M)
        for x in (0, 15, 30)
    ]
    row, line, x, y = np.array(points).T
    return {
        "time": TENTHS.unix[row.astype(int)],
        "line": line.astype(int),
        axes[0]: x * scale,
        axes[1]: sign * y * scale,
    }


def renamed(columns, **names):
    return {
        next((key.replace(old, new) for old, new in names.items() if old in key), key): v for key, v in columns.items()
    }


LANES = {
    "coefficients": (polynomial_columns(TENTHS), ""),
    "y to the right": (polynomial_columns(TENTHS, sign=-1), ""),
    "curvatures called c2": (polynomial_columns(TENTHS, as_curvature=True), ""),
    "coefficients called curvature": (renamed(polynomial_columns(TENTHS), c2="Curvature", c3="CurvatureRate"), ""),
    "spelled out": (renamed(polynomial_columns(TENTHS), _c="_coeff_"), ""),
    "own names": (renamed(polynomial_columns(TENTHS), left_c0="LL_Y0"), 'columns.left_c0 = "LL_Y0"'),
    "a line a row": (
        {
            "time": np.repeat(TENTHS.unix, 2),
            "side": np.tile(["L", "R"], len(ROWS)),
            "c0": np.tile([-1.8, 1.6], len(ROWS)),
            "c2": np.repeat(-TENTHS.curvature / 2, 2),
            "c3": np.repeat(-TENTHS.curvature_rate / 6, 2),
        },
        "",
    ),
    "points": (long_form(), ""),
    "points with y to the right": (long_form(sign=-1), ""),
    "points in centimetres": (long_form(axes=("x [cm]", "y [cm]"), scale=100), ""),
    "points in a camera's axes": (long_form(sign=-1, axes=("z", "x")), 'columns = {x = "z", y = "x"}'),
    "points side by side": (
        {"time": TENTHS.unix}
        | {f"{side}_x{n}": x for side in OFFSETS_M for n, x in enumerate((0, 15, 30))}
        | {f"{side}_y{n}": line_y(TENTHS, ROWS, side, x) for side in OFFSETS_M for n, x in enumerate((0, 15, 30))},
        "",
    ),
}


@pytest.mark.parametrize("name", LANES)
def test_lanes_are_the_same_in_any_convention(trip, name):
    columns, profile = LANES[name]
    assert_lines(trip({"gnss": NMEA, "lanes": csv_text(columns)}, profile))


@pytest.mark.parametrize(("left", "right"), [(1.8, -1.6), (-1.8, 1.6), (1.8, 1.6)])
def test_offsets_may_have_either_sign_or_none(trip, left, right):
    columns = {"time": TENTHS.unix, "left_offset_m": left, "RightLaneDistance": right}
    assert_lines(trip({"gnss": NMEA, "lanes": csv_text(columns)}), reach_m=0)


def test_types_colours_and_qualities_are_carried_and_absent_lines_are_not(trip):
    columns = {"time": TENTHS.unix, "left_c0": 1.8, "left_type": 2, "left_color": "Yellow", "left_quality": 2}
    columns |= {"right_c0": -1.6, "right_type": "Road Edge", "right_quality": np.where(ROWS == 0, 3, 0)}
    frames = trip({"gnss": NMEA, "lanes": csv_text(columns)}, 'lanes.types = {2 = "dashed"}').log()["frames"]
    labels = [[{k: v for k, v in line.items() if k != "points"} for line in frame["markings"]] for frame in frames]
    left = {"type": "dashed", "colour": "yellow", "confidence": 0.667}
    assert labels[:2] == [[left, {"type": "road_border", "confidence": 1}], [left]]


def test_the_mounting_moves_the_lines(trip):
    files = {"gnss": NMEA, "lanes": csv_text({"time": TENTHS.unix, "left_offset": 2})}
    found = trip(files, "[mounting]\ncamera_m = [1.5, 0.25, 0]\ncamera_yaw_deg = 30")
    assert found.markings.points[0][0] == pytest.approx([0.5, 0.25 + 3**0.5, 0])


@pytest.mark.parametrize(("per_m_s", "per_rad_s"), [(1, 1), (3.6, -180 / np.pi), (2.23694, -1)])
def test_the_track_shows_the_units_of_speed_and_yaw_rate(trip, per_m_s, per_rad_s):
    columns = {"time": TENTHS.unix, "speed": SPEED_M_S * per_m_s, "yaw_rate": TENTHS.yaw_rate * per_rad_s}
    assert_motion(trip({"gnss": NMEA, "can": csv_text(columns)}))


def test_gravity_and_the_track_show_the_units_of_an_imu(trip):
    columns = {"time": TENTHS.unix, "gx": np.degrees(TENTHS.yaw_rate), "gy": 0, "gz": 0, "ax": 1, "ay": 0, "az": 0}
    values = trip({"gnss": NMEA, "imu": csv_text(columns)}).motion["imu"].values
    assert values[0] == pytest.approx([TENTHS.yaw_rate[0], 0, 0, 9.80665, 0, 0])


def test_a_unit_that_nothing_shows_leaves_its_channel_out_and_says_so(trip):
    found = trip({"gnss": made.nmea_text(made.motion(1, 4)), "can": csv_text({"time": TENTHS.unix, "yaw_rate": 0.5})})
    assert found.motion == {}
    assert 'put `yaw_rate = "deg/s"` under [units]' in found.left_out[0]


def spelled(pattern, hours=0):
    return [(datetime.fromtimestamp(unix, UTC) + timedelta(hours=hours)).strftime(pattern) for unix in TENTHS.unix]


@pytest.mark.parametrize(
    ("times", "profile"),
    [
        (spelled("%H:%M:%S.%f"), ""),
        (spelled("%Y-%m-%d %H:%M:%S.%f", 1), '[files.can]\ntime.zone = "Europe/Berlin"'),
        (TENTHS.t, "time.started = 2027-03-09T14:05:00Z"),
        (TENTHS.t * 1e3, 'time.started = "2027-03-09T15:05:00+01:00"\nunits.time = "ms"'),
        (TENTHS.unix + 100, '[files."c*"]\ntime.offset_s = -100'),
    ],
    ids=["time of day", "local", "seconds", "milliseconds", "offset"],
)
def test_files_on_other_clocks_are_joined(trip, times, profile):
    columns = {"time": times, "speed [m/s]": SPEED_M_S, "yaw rate [rad/s]": TENTHS.yaw_rate}
    found = trip({"gnss": NMEA, "can": csv_text(columns)}, profile)
    assert_track(found)
    assert_motion(found)


@pytest.mark.parametrize(
    ("columns", "profile", "message"),
    [
        ({"time": TENTHS.unix + 3_600, "speed [m/s]": 20}, "", r'-1.00 hours .*time.zone = .* \[files."other"\]'),
        ({"time": TENTHS.t, "speed [m/s]": 20}, "", r"other: column 'time': .*`started = .* \[time\]"),
        ({"time": TENTHS.unix, "speed [m/s]": 72}, "", r"3.6 times .*`speed = \"km/h\"` under \[units\]"),
        ({"time": TENTHS.unix, "yaw_rate [rad/s]": np.degrees(TENTHS.yaw_rate)}, "", r"times as fast .*\[units\]"),
        ({"time": TENTHS.unix, "speed [furlongs]": 1}, "", r"'furlongs' .*\[units\]"),
        ({**made.fix_columns(FIXES), "lat": 47.5001}, "", r"both .* give the gnss; put `gnss = .* \[use\]"),
        (long_form(axes=("y", "x")), "", r'run along y, .*`x = "y"` under \[columns\]'),
        (long_form(scale=200), "", "pixels"),
        ({**polynomial_columns(TENTHS, -1), "left_c0": 1.8, "right_c0": -1.6}, "", r"bend to one side .*\[lanes\]"),
        ({"frame": ROWS, "left_c0": 1.8, "right_c0": -1.6}, "", r"other: has no column for time"),
        ({"time": TENTHS.unix, "speed": 20}, 'columns.speed = "Tempo"', "no column or signal is named 'Tempo'"),
        ({}, 'columns.tempo = "x"', "'tempo' means nothing"),
        ({}, "lanes.why = 1", "lanes: a profile has no line `why`"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_is_ambiguous_is_refused_with_the_line_that_settles_it(trip, columns, profile, message):
    with pytest.raises(InputError, match=message):
        trip({"gnss": NMEA, "other": csv_text(columns)}, profile)
