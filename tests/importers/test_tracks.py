import gzip
from datetime import UTC, date, datetime
from functools import reduce
from operator import xor

import numpy as np
import pytest
from pyproj import Transformer

from b2fmap.errors import InputError
from b2fmap.importers import read_csv, read_gpx, read_nmea

# Three fixes over midnight, south and west of zero.
STARTED = datetime(2026, 12, 31, 23, 59, 59, tzinfo=UTC)
POSITIONS = np.array([[-70.5, -33.25, 1030.0], [-70.5, -33.2501, 1030.5], [-70.5, -33.2502, 1031.0]])
DATES = ["2026-12-31T23:59:59Z", "2027-01-01T00:00:00Z", "2027-01-01T00:00:01Z"]
ROWS = [f"{when},{lat},{lon},{height}" for when, (lon, lat, height) in zip(DATES, POSITIONS)]


def table(header="time,lat,lon,height", rows=ROWS):
    return "\n".join([header, *rows]) + "\n"


def with_times(*times):
    return [f"{time},{row.split(',', 1)[1]}" for time, row in zip(times, ROWS)]


def gpx(extra="<geoidheight>30</geoidheight>"):
    points = "".join(
        f'<trkseg><trkpt lat="{lat}" lon="{lon}"><ele>{height - 30}</ele><time>{when}</time>{extra}</trkpt></trkseg>'
        for when, (lon, lat, height) in zip(DATES, POSITIONS)
    )
    head = '<?xml version="1.0" encoding="ISO-8859-1"?><gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">'
    return f"{head}<trk><name>Ñuñoa</name>{points}</trk></gpx>"


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n"


def gga(i, quality=1, separation="30.0"):
    clock, latitude = ("235959.00", "000000.00", "000001.00")[i], f"33{15 + 0.006 * i:07.4f}"
    return sentence(f"GNGGA,{clock},{latitude},S,07030.0000,W,{quality},09,1.5,{1000 + i / 2},M,{separation},M,,")


RMC = sentence("GPRMC,000001.00,A,3315.0120,S,07030.0000,W,21.6,180.0,010127,,")
NMEA = gga(0) + gga(1) + gga(2) + RMC


@pytest.fixture
def read(tmp_path):
    def read(reader, content, **options):
        (tmp_path / "track").write_bytes(content if isinstance(content, bytes) else content.encode())
        return reader(tmp_path / "track", **options)

    return read


SAME_TRACK = {
    "csv": (read_csv, table(), {}),
    "csv in UTF-16 with tabs": (read_csv, table().replace(",", "\t").encode("utf-16"), {}),
    "csv from a spreadsheet": (
        read_csv,
        ("sep=;\r\nFahrt über Land\r\n\r\n" + table().replace(",", ";").replace(".", ",") + ";;;\r\n").encode("cp1252"),
        {},
    ),
    "csv gzipped": (read_csv, gzip.compress(table().encode()), {}),
    "csv with units": (read_csv, table("Time (UTC), Latitude [deg], LONGITUDE (°), Height (m)"), {}),
    "csv newest first, repeated, with an outage": (
        read_csv,
        table(rows=[*ROWS[::-1], ROWS[1], "2027-01-01T00:00:02Z,,,"]),
        {},
    ),
    "csv in Unix ms": (read_csv, table(rows=with_times(1798761599000, 1798761600000, 1798761601000)), {}),
    "csv in seconds": (read_csv, table(rows=with_times(0, 1, 2)), {"started": STARTED}),
    "csv with a date column": (read_csv, table("date,time,lat,lon,h", [row.replace("T", ",") for row in ROWS]), {}),
    "csv above sea level": (read_csv, table("time,lat,lon,alt").replace(",103", ",100"), {"geoid_m": 30}),
    "csv with own headings": (read_csv, table("when,lat,lon,up"), {"columns": {"time": "when", "height": "up"}}),
    "gpx": (read_gpx, gpx().encode("latin-1"), {}),
    "gpx without geoid": (read_gpx, gpx(""), {"geoid_m": 30}),
    "gpx with an offset": (read_gpx, gpx().replace(DATES[1], "2026-12-31T21:00:00-03:00"), {}),
    "nmea": (read_nmea, NMEA, {}),
    "nmea without dates": (read_nmea, NMEA.replace(RMC, ""), {"day": date(2026, 12, 31)}),
    "nmea dated by ZDA": (read_nmea, sentence("GPZDA,235958.00,31,12,2026,00,00") + NMEA.replace(RMC, ""), {}),
    "nmea without geoid": (read_nmea, gga(0, 1, "") + gga(1, 1, "0.0") + gga(2) + RMC, {"geoid_m": 30}),
    "nmea among other bytes": (read_nmea, b"\xb5b\x01\x07" + NMEA.replace("$", "NMEA,$").encode(), {}),
}


@pytest.mark.parametrize("name", SAME_TRACK)
def test_one_track_reads_the_same_however_it_was_saved(read, name):
    reader, content, options = SAME_TRACK[name]
    recording = read(reader, content, **options)
    assert recording.started == STARTED
    assert recording.poses.t.tolist() == [0, 1, 2]
    assert recording.poses.position == pytest.approx(POSITIONS, abs=1e-9)


def test_projected_coordinates_feet_sigmas_and_quaternions_are_read(read):
    east, north = Transformer.from_crs(4326, 32719, always_xy=True).transform(*POSITIONS.T[:2])
    rows = [f"{DATES[i]},{east[i]},{north[i]},1000,{sigma},0.707,0,0,-0.707" for i, sigma in enumerate([0.5, "", 3])]
    poses = read(read_csv, table("time,x,y,height (ft),accuracy,qw,qx,qy,qz", rows), crs="EPSG:32719").poses
    assert poses.position == pytest.approx(np.column_stack([POSITIONS[:, :2], [304.8] * 3]), abs=1e-8)
    np.testing.assert_array_equal(poses.sigma, [[0.5, 1], [np.nan, np.nan], [3, 6]])
    # The quaternions point to the grid's south, which is 1.5° × sin 33.25° from true south here.
    half_yaw = np.radians(-90 - 0.8226) / 2
    assert poses.quaternion_wxyz[0] == pytest.approx([np.cos(half_yaw), 0, 0, np.sin(half_yaw)], abs=1e-5)


def test_nmea_accuracy_comes_from_gst_or_the_kind_of_fix(read):
    gst = sentence("GPGST,000001.00,1.0,0.9,0.7,10.0,0.8,0.8,1.7")
    np.testing.assert_allclose(read(read_nmea, NMEA + gst).poses.sigma, [[3, 6], [3, 6], [0.8, 1.7]])
    np.testing.assert_allclose(read(read_nmea, gga(0, 4) + gga(1, 6) + RMC).poses.sigma, [[0.05, 0.1], [np.nan] * 2])


@pytest.mark.parametrize("middle", [gga(1, 0), gga(1).replace("3315", "3815"), gga(1)[:-14] + "\n"])
def test_nmea_without_a_fix_or_with_damage_is_skipped_and_counted(read, middle):
    recording = read(read_nmea, gga(0) + middle + gga(2) + RMC)
    assert (recording.poses.t.tolist(), recording.skipped) == ([0, 2], 1)


@pytest.mark.parametrize(
    ("reader", "content", "cause"),
    [
        (read_csv, " \n", "is empty"),
        (read_csv, table(rows=[]), "0 usable fixes"),
        (read_csv, table("time,north,lon,height"), "no column for lat"),
        (read_csv, table("time,lat,lon,height,timestamp"), "both 'time' and 'timestamp'"),
        (read_csv, table("time,lat,lon,height (yd)"), "unit 'yd'"),
        (read_csv, table().replace("1030.5", "1030,5"), "line 3: has 5 cells"),
        (read_csv, table(rows=with_times(*["01/02/2027 10:00"] * 3)), "ISO 8601"),
        (read_csv, table(rows=with_times(0, 1, 2)), "pass started"),
        (read_gpx, gpx()[:-20], "not valid GPX"),
        (read_gpx, gpx().replace("trkpt", "wpt"), "no track points"),
        (read_nmea, sentence("GPZDA,235958.00,31,12,2026,00,00"), "GGA"),
        (read_nmea, NMEA.replace(RMC, ""), "no date"),
    ],
    ids=lambda value: value[-25:] if isinstance(value, str) else None,
)
def test_what_is_wrong_or_ambiguous_is_named(read, reader, content, cause):
    with pytest.raises(InputError, match=f"track: .*{cause}"):
        read(reader, content)
