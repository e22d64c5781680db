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
    "csv in GPS weeks": (
        read_csv,
        table("week,tow,lat,lon,height", with_times("2451,432017", "2451,432018", "2451,432019")),
        {},
    ),
    "csv in GPS milliseconds": (
        read_csv,
        table("millisSinceGpsEpoch,lat,lon,h", with_times(*(1482796817000 + 1000 * i for i in range(3)))),
        {},
    ),
    "csv with times of day": (read_csv, table(rows=[row[11:] for row in ROWS]), {"day": "2026-12-31"}),
    "csv with dotted dates": (
        read_csv,
        table(rows=with_times("31.12.2026 23:59:59", "1.1.2027 0:00:00", "01.01.2027 00:00:01:000")),
        {},
    ),
    "csv with American dates": (
        read_csv,
        table(rows=with_times("12/31/26 11:59:59 PM", "1/1/27 12:00:00 AM", "1/1/27 12:00:01 AM")),
        {},
    ),
    "csv with named months": (
        read_csv,
        table(rows=with_times("Thu 31 Dec 2026 23:59:59 GMT", "Jan 1 2027 1:00:00 +01", "01-Jan-2027 00:00:01")),
        {},
    ),
    "csv with a stated time format": (
        read_csv,
        table(rows=with_times("261231235959", "270101000000", "270101000001")),
        {"time_format": "%y%m%d%H%M%S"},
    ),
    "csv with a hemisphere's letters": (
        read_csv,
        table().replace("-33.25,", "33°15'0\"S,").replace("-70.5", "W70.5"),
        {},
    ),
    "csv with hemisphere columns": (
        read_csv,
        table("time,N/S,lat,E/W,lon,height").replace("-33", "S,33").replace("-70", "W,70"),
        {},
    ),
    "csv with a spreadsheet's numbers": (
        read_csv,
        table().replace("-70.5", "(70.5)").replace("1031.0", "１０３１ m"),
        {},
    ),
    "csv with a datum in brackets": (
        read_csv,
        table("time,lat,lon,Altitude (MSL)").replace(",103", ",100"),
        {"geoid_m": 30},
    ),
    "csv with thousands": (read_csv, table().replace("1030.0", '"1,030"').replace("1030.5", '"1,030.5"'), {}),
    "csv with a row of units": (read_csv, table("time,lat,lon,height", ["-,deg,deg,m", *ROWS]), {}),
    "csv with a faulty optional column": (read_csv, table("time,lat,lon,h,vacc (°)", [f"{row},5" for row in ROWS]), {}),
    "csv with both heights": (
        read_csv,
        table("time,lat,lon,altitude,altitudeAboveMeanSeaLevel", [f"{row},1000" for row in ROWS]),
        {"geoid_m": 30},
    ),
    "gpx whose heights are ellipsoidal": (read_gpx, gpx().replace("<ele>100", "<ele>103"), {"geoid_m": 0}),
    "gpx after an earlier trip": (
        read_gpx,
        gpx().replace("</gpx>", gpx().partition('1/1">')[2].replace("2026-", "2025-").replace("2027-", "2026-")),
        {"trip": 2},
    ),
    "nmea 1024 weeks behind": (
        read_nmea,
        NMEA.replace(RMC, sentence(RMC[1:-5].replace("010127", "180507"))),
        {"day": "2026-12-31"},
    ),
    "nmea that starts without a fix": (
        read_nmea,
        "".join(sentence(f"GPRMC,{clock},V,,,,,,,,,") for clock in ("235958", "235958.5")) + NMEA,
        {},
    ),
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


@pytest.mark.parametrize(
    "middle", [gga(1, 0), gga(1, 7), gga(1, 8), gga(1).replace("3315", "3815"), gga(1)[:-14] + "\n"]
)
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
        (read_csv, table(rows=[f'{i},1,2,"1,612"' for i in range(1798761599, 1798761602)]), "comma in '1,612'"),
        (read_csv, table("gps_time,lat,lon,h", with_times(1400000000, 1400000001, 1400000002)), "GPS time"),
        (read_csv, table().replace("-33.25", "-3325."), "no degrees on Earth"),
        (read_csv, table() + "x" * 1_000_001, "over the limit"),
        (read_gpx, gpx().replace("</gpx>", gpx().partition('1/1">')[2].replace("202", "203")), "several trips.*trip=1"),
        (read_gpx, '<!DOCTYPE gpx [<!ENTITY a "b">]><gpx/>', "entities"),
        (read_nmea, NMEA.replace("21.6", "21.7"), "1 RMC sentences have a wrong checksum"),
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


@pytest.mark.parametrize(
    "faulty",
    [
        "2027-01-01T00:00:02Z,,,",
        "2027-01-01T00:00:02Z,0,0,0",
        "2027-01-01T00:00:02Z,-33.2503,-70.5,n/a",
        "2027-01-01T00:00:02Z,-33.2503,-70.5,99999",
        "2027-01-01T00:00:02Z,-33.26,-70.5,1031",
        "2026-12-31T23:59:58Z,48.1,11.5,500",
        "2027-01-01T00:00:01.0000002Z,-33.2503,-70.5,1031",
        "1980-01-06T00:00:11Z,-33.2503,-70.5,1031",
        ",-33.2503,-70.5,1031",
        "2027-01-01T00:00:02Z,-33.25",
    ],
)
def test_a_faulty_row_is_skipped_and_counted(read, faulty):
    recording = read(read_csv, table(rows=[*ROWS, faulty]))
    assert (recording.started, recording.skipped) == (STARTED, 1)
    assert recording.poses.position == pytest.approx(POSITIONS, abs=1e-9)


@pytest.mark.parametrize(
    ("old", "new"), [(DATES[1], "noon"), ("<ele>1000.5</ele>", ""), ('lat="-33.2501" lon="-70.5"', 'lat="0" lon="0"')]
)
def test_a_faulty_track_point_is_skipped_and_counted(read, old, new):
    recording = read(read_gpx, gpx().replace(old, new))
    assert (recording.poses.t.tolist(), recording.skipped) == ([0, 2], 1)


def test_a_track_without_heights_is_level_and_says_that_its_height_is_unknown(read):
    poses = read(read_nmea, RMC + sentence(RMC[1:-5].replace("000001", "000002")), geoid_m=0).poses
    assert (poses.position[:, 2].tolist(), poses.sigma[:, 1].tolist()) == ([0, 0], [1000, 1000])


# NGA's own test values for EGM96.
@pytest.mark.parametrize(
    ("lat", "lon", "geoid_m"),
    [(38.628155, -90.220845, -31.63), (-14.621217, -54.978886, -2.97), (46.874319, 102.448729, -43.58)],
)
def test_heights_above_sea_level_get_the_built_in_geoid(read, lat, lon, geoid_m):
    recording = read(read_csv, table("time,lat,lon,altitude", [f"{when},{lat},{lon},100" for when in DATES]))
    assert recording.poses.position[:, 2] == pytest.approx(100 + geoid_m, abs=0.1)


def test_a_night_between_two_drives_keeps_their_dates(read):
    def epoch(clock, day):
        place = "3315.0120,S,07030.0000,W"
        return sentence(f"GPGGA,{clock},{place},1,9,1,500,M,30,M,,") + sentence(f"GPRMC,{clock},A,{place},,,{day},,")

    poses = read(read_nmea, epoch("160000", "010127") + epoch("160001", "010127") + epoch("090000", "020127")).poses
    assert poses.t.tolist() == [0, 1, 17 * 3600]


def test_osmands_hdop_is_in_metres(read):
    text = gpx("<hdop>5</hdop>")
    assert read(read_gpx, text).poses.sigma[0, 0] == 10
    assert read(read_gpx, text.replace("<gpx ", '<gpx creator="OsmAnd~ 4" ')).poses.sigma[0, 0] == 5
