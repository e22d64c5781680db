"""Each format gives the simulated trip that was written into it."""

import bz2
import gzip
import io
import lzma
import sys
import tarfile
import zipfile
from datetime import UTC, datetime

import numpy as np
import pytest
import zstandard

from b2fmap.errors import B2FMapError, InputError
from b2fmap.geometry.geodesy import to_ecef
from tests.support import recordings as made
from tests.support.recordings import FRAME, OFFSETS_M, SPEED_M_S, STARTED, csv_text, motion

FIXES = motion(1)
TENTHS = motion(10)
NMEA = made.nmea_text(FIXES)
POLYNOMIALS = csv_text(made.polynomial_columns(TENTHS))


def assert_track(trip, count=30):
    assert trip.fixes.t == pytest.approx(FIXES.unix[:count], abs=1e-3)
    assert np.abs(to_ecef(trip.fixes.position) - to_ecef(FIXES.position[:count])).max() < 0.03


def assert_motion(trip):
    assert trip.motion["speed"].values == pytest.approx(SPEED_M_S, abs=0.01)
    rate = trip.motion["yaw_rate"]
    assert rate.values == pytest.approx(np.interp(rate.t, TENTHS.unix, TENTHS.yaw_rate), abs=1e-3)


def assert_lines(trip, reach_m=30):
    """The first frame has the lane's two lines, with y to the left."""
    lines = [np.array(marking["points"]) for marking in trip.log()["frames"][0]["markings"]]
    for side, offset in OFFSETS_M.items():
        (x, y, z) = min(lines, key=lambda points: abs(points[0, 1] - offset)).T
        assert y == pytest.approx(made.line_y(TENTHS, 0, side, x), abs=0.01)
        assert (x.max(), np.abs(z).max()) == pytest.approx((reach_m, 0), abs=0.01)


def test_a_qlog_gives_offsets_and_its_last_segment_may_break_off(trip):
    first, last = made.openpilot_segments(segment_s=15)
    found = trip({"0/qlog.zst": first, "1/qlog.bz2": bz2.compress(zstandard.decompress(last)[:-30])})
    assert_track(found)
    assert_motion(found)
    assert_lines(found, reach_m=0)
    assert [marking["confidence"] for marking in found.log()["frames"][0]["markings"]] == [0.8, 0.9]
    assert found.left_out == ["1/qlog.bz2: its end, which is cut short"]


def test_an_rlog_gives_polylines_whatever_its_name_and_with_its_qlog_beside_it(trip):
    found = trip({"a": next(made.openpilot_segments(10, rlog=True)), "b": next(made.openpilot_segments(10))})
    assert_track(found, 10)
    assert_lines(found, reach_m=48)
    assert {len(frame["markings"]) for frame in found.log()["frames"]} == {3}


@pytest.mark.parametrize("storage", ["bag", "db3", "mcap"])
def test_a_ros_bag_gives_fixes_motion_and_lines(trip, folder, storage):
    made.write_bag(folder / "recording", storage, seconds=10, stamp_lag_s=5_000)
    found = trip()
    assert_track(found, 10)
    assert_motion(found)
    assert_lines(found)
    assert found.motion["imu"].t == pytest.approx(TENTHS.unix[:100], abs=1e-3)  # though its own stamps are not
    assert "/camera/image" in " ".join(found.left_out)


def test_an_mcap_file_that_breaks_off_is_read_as_far_as_it_goes(trip, folder, tmp_path):
    made.write_bag(tmp_path / "whole", "mcap", seconds=10, image_bytes=50_000)
    data = next((tmp_path / "whole").glob("*.mcap")).read_bytes()
    found = trip({"cut.mcap": data[: len(data) * 3 // 4]})
    assert 5 <= len(found.fixes.t) < 10
    assert_track(found, len(found.fixes.t))


def test_the_profile_picks_among_topics_and_names_fields(trip, folder):
    made.write_bag(folder / "a.bag", "bag", seconds=5, fix_topics=("/front/fix", "/rear/fix"))
    with pytest.raises(InputError, match=r'/front/fix and .*/rear/fix .*`gnss = "/front/fix"` under \[use\]'):
        trip()
    found = trip(profile='use = {gnss = "/front/fix", lanes = "a.bag"}\ncolumns.left_offset = "/camera/offset.data"')
    assert_track(found, 5)
    assert np.array(found.log()["frames"][0]["markings"][0]["points"]).tolist() == [[0, 1.8, 0]]


@pytest.mark.parametrize("suffix", [".log", ".asc", ".blf", ".trc", ".csv", ".mf4"])
def test_a_can_log_is_decoded_with_its_dbc_and_its_conventions_are_found_out(trip, folder, suffix):
    made.write_can(folder / f"bus{suffix}")
    (folder / f"bus{suffix}").rename(folder / "bus")
    with pytest.raises(InputError, match="need their DBC"):
        trip()
    # python-can writes an ASC file's date in this computer's zone.
    found = trip({"car.dbc": made.DBC}, f'time.zone = "{STARTED.astimezone():%z}"' if suffix == ".asc" else "")
    assert_track(found)
    assert_motion(found)
    assert_lines(found)
    assert [marking["type"] for marking in found.log()["frames"][0]["markings"]] == ["dashed", "solid"]


def test_an_mdf_file_of_decoded_signals_needs_no_dbc(trip, folder):
    from asammdf import MDF, Signal

    with MDF() as mdf:
        mdf.header.start_time = STARTED
        names = ("GPS_Longitude", "GPS_Latitude", "GPS_Height")
        mdf.append([Signal(values, FIXES.t, name=name) for name, values in zip(names, FIXES.position.T)])
        speed = Signal(np.full(300, SPEED_M_S * 3.6), TENTHS.t, name="v_Fzg", unit="km/h")
        mdf.append([speed, Signal(TENTHS.yaw_rate, TENTHS.t, name="YawRate", unit="rad/s")])
        mdf.save(folder / "a.mf4")
    found = trip(profile='columns.speed = "v_Fzg"')
    assert_track(found)
    assert_motion(found)


@pytest.mark.parametrize(("sign", "channel"), [(1, "imu"), (-1, "yaw_rate")], ids=["Android", "iPhone"])
def test_sensor_logger_gives_an_imu_from_its_three_files(trip, sign, channel):
    def sensor(z):
        return csv_text(
            {"time": (TENTHS.unix * 1e9).astype(int), "seconds_elapsed": TENTHS.t, "z": z, "y": 0.01, "x": 0}
        )

    lon, lat, height = FIXES.position.T
    location = {"time": (FIXES.unix * 1e9).astype(int), "seconds_elapsed": FIXES.t, "altitude": height}
    location |= {"speed": SPEED_M_S, "bearing": 90, "longitude": lon, "latitude": lat}
    files = {
        "Gyroscope.csv": sensor(TENTHS.yaw_rate),
        "Gravity.csv": sensor(9.8 * sign),
        "Accelerometer.csv": sensor(0),
    }
    files |= {"Location.csv": csv_text(location), "LocationNetwork.csv": csv_text({**location, "latitude": 47})}
    found = trip(files | {"Magnetometer.csv": sensor(40), "Annotation.csv": ""})
    assert_track(found)
    assert list(found.motion) == [channel]
    rates = found.motion[channel].values
    assert (rates[:, 2] if channel == "imu" else rates) == pytest.approx(TENTHS.yaw_rate, abs=1e-4)


def test_gnsslogger_gives_the_receivers_fixes_and_the_imu(trip):
    text = "# Fix,Provider,LatitudeDegrees,LongitudeDegrees,AltitudeMeters,AccuracyMeters,UnixTimeMillis,MockLocation\n"
    text += "# UncalAccel,utcTimeMillis,UncalAccelXMps2,UncalAccelYMps2,UncalAccelZMps2\n"
    text += "# UncalGyro,utcTimeMillis,UncalGyroXRadPerSec,UncalGyroYRadPerSec,UncalGyroZRadPerSec\n"
    for unix, (lon, lat, height), rate in zip(FIXES.unix * 1e3, FIXES.position, FIXES.yaw_rate):
        text += f"Fix,GPS,{lat},{lon},{height},3,{unix:.0f},0\nFix,NLP,47,11,500,40,{unix + 9:.0f},0\n"
        text += f"Fix,GPS,{lat},{lon},{height},3,{unix + 500:.0f},1\n"
        text += f"UncalAccel,{unix:.0f},0,9.8,0\nUncalGyro,{unix:.0f},0,{rate},0\n"
    found = trip({"gnss_log.txt": text, "gnss_log.nmea": NMEA})
    assert_track(found)
    assert found.motion["imu"].values[:, 1] == pytest.approx(FIXES.yaw_rate)


def test_phyphox_is_dated_by_its_own_file_of_times(trip):
    lon, lat, height = FIXES.position.T
    location = {"Time (s)": FIXES.t, "Latitude (°)": lat, "Longitude (°)": lon, "Altitude WGS84 (m)": height}
    times = f'"event","experiment time","system time"\n"START",0.000000000E0,{STARTED.timestamp():.3f}\n'
    assert_track(trip({"Location.csv": csv_text(location), "meta/time.csv": times}))


def sexagesimal(degrees):
    return f"{int(degrees)} {int(degrees % 1 * 60):02} {degrees * 60 % 1 * 60:.5f}"


@pytest.mark.parametrize(
    ("header", "time", "place"),
    [
        ("GPST latitude(deg)", lambda unix: f"{datetime.fromtimestamp(unix + 18, UTC):%Y/%m/%d %H:%M:%S}.000", None),
        ("GPST latitude(deg)", lambda unix: "{:.0f} {:.3f}".format(*divmod(unix + 18 - 315_964_800, 604_800)), None),
        ("UTC latitude(d'\")", None, lambda p: f"{sexagesimal(p[1])} {sexagesimal(p[0])} {p[2]}"),
        ("UTC x-ecef(m)", None, lambda p: "{} {} {}".format(*to_ecef(p))),
    ],
)
def test_rtklib_is_read_in_each_of_its_forms(trip, header, time, place):
    time = time or (lambda unix: f"{datetime.fromtimestamp(unix, UTC):%Y/%m/%d %H:%M:%S}")
    place = place or (lambda p: f"{p[1]} {p[0]} {p[2]}")
    rows = [f"{time(unix)} {place(p)} 1 12 0.02 0.02 0.02" for unix, p in zip(FIXES.unix, FIXES.position)]
    found = trip({"a.pos": "\n".join(["% program : RTKPOST", f"%  {header} ...", *rows, rows[0][:30]])})
    assert_track(found)
    assert found.fixes.sigma == pytest.approx(0.02)


def test_tum_poses_need_their_place_and_may_be_a_cameras(trip):
    from scipy.spatial.transform import Rotation

    camera = Rotation.from_euler("z", FIXES.heading[:, None]) * Rotation.from_matrix(
        [[0, 0, 1], [-1, 0, 0], [0, -1, 0]]
    )
    rows = np.column_stack([FIXES.unix, FRAME.to_local(FIXES.position), camera.as_quat()])
    files = {"poses.txt": "\n".join(" ".join(map(str, row)) for row in rows.tolist())}
    origin = f"gnss.origin = {FRAME.origin.tolist()}\n"
    for profile, line in (("", "origin = "), (origin, "pose_axes = ")):
        with pytest.raises(InputError, match=line):
            trip(files, profile)
    found = trip(files, origin + 'mounting.pose_axes = "right-down-forward"')
    assert_track(found)
    yaw = Rotation.from_quat(found.log()["poses"]["quaternion_wxyz"], scalar_first=True).as_rotvec()[:, 2]
    assert yaw == pytest.approx(FIXES.heading, abs=1e-3)


def zipped(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return data.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(data := io.BytesIO()), mode="w:gz") as archive:
        for name, text in files.items():
            info = tarfile.TarInfo(name)
            info.size = len(text)
            archive.addfile(info, io.BytesIO(text.encode()))
    return data.getvalue()


HALF = NMEA.index("$GNRMC,140515")
PROSE = "Notes on the time, speed and height\nof 3 trips, in March, with the van, at night\nspeed 30, 50, time 2 h\n"
PACKED = {
    "zip": {"a.zip": zipped({"x/gnss": NMEA, "x/lanes": POLYNOMIALS, "__MACOSX/x/._gnss": "junk"})},
    "tar": {"a.tgz": tarred({"gnss": NMEA, "lanes": POLYNOMIALS})},
    "gzip and xz": {"gnss": gzip.compress(NMEA.encode()), "lanes": lzma.compress(POLYNOMIALS.encode())},
    "zstd and UTF-16": {"gnss": zstandard.compress(NMEA.encode()), "lanes": POLYNOMIALS.encode("utf-16")},
    "split and nested": {"b/1": NMEA[:HALF], "a/2": NMEA[HALF:], "c/d/lanes": POLYNOMIALS},
    "twice": {"a.nmea": NMEA, "a.gpx": made.gpx_text(FIXES), "lanes": POLYNOMIALS, "lanes (copy)": POLYNOMIALS},
    "cut by a loss of power": {"gnss": NMEA + NMEA[:30] + "\0" * 500, "lanes": POLYNOMIALS[:-40]},
    "cut GPX and gzip": {"a": made.gpx_text(FIXES)[:-20], "b": gzip.compress(POLYNOMIALS.encode())[:-200]},
    "among other files": {
        "gnss": NMEA,
        "lanes": POLYNOMIALS,
        "video.mp4": b"\0\0\0\x18ftypmp42" + bytes(range(256)) * 9,
        "README.txt": PROSE,
        "places.csv": "name,lat,lon\ndepot,47.1,11.2\n",
        "settings.json": '{"time": 1, "speed": 2}',
    },
}


@pytest.mark.parametrize("name", PACKED)
def test_a_trip_reads_the_same_however_its_files_are_packed(trip, name):
    found = trip(PACKED[name])
    assert_track(found)
    assert_lines(found)
    assert len(found.log()["frames"][0]["markings"]) == 2


def test_without_the_extra_the_message_says_what_to_install(trip, monkeypatch):
    monkeypatch.setitem(sys.modules, "rosbags.highlevel", None)
    with pytest.raises(B2FMapError, match=r"rosbags; install it with pip install 'b2fmap\[recordings\]'"):
        trip({"a.bag": b"#ROSBAG V2.0\n"})


@pytest.mark.parametrize("start", [b"#ROSBAG V2.0\n", b"\x89MCAP0\r\n", b"MDF     4.10    ", b"\x1f\x8b\x08"])
def test_a_damaged_file_is_named(trip, start):
    with pytest.raises(InputError, match=r"trip: broken: (cannot be read|is damaged)"):
        trip({"broken": start + bytes(range(256))})
