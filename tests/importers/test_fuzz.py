"""Damaged files give a trip or an `InputError`, and never another exception."""

import random
from contextlib import suppress

import pytest
import zstandard

from b2fmap.errors import InputError
from b2fmap.formats.log import log_from_dict
from tests.support import recordings as made

NOW = made.motion(1, 6)
NMEA = made.nmea_text(NOW)
ROUNDS = 40
SPLINTERS = [b"", b",", b"\n", b" ", b'"', b"-", b".", b":", b"#", b"\0", b"\xff", b"nan", b"1e999", b"9" * 30, b"0"]
SAMPLES = {
    "nmea": "".join(line.partition("*")[0] + "\n" for line in NMEA.splitlines()),  # no checksum keeps damage out
    "gpx": made.gpx_text(NOW),
    "csv": made.csv_text({**made.fix_columns(NOW), "accuracy": 2, "speed [m/s]": 20, "yaw_rate": NOW.yaw_rate}),
    "dated csv": made.csv_text({**made.fix_columns(NOW), "time": [f"9.3.2027 14:05:0{i}" for i in range(6)]}),
    "polynomials": made.csv_text({**made.fix_columns(NOW), **made.polynomial_columns(NOW), "left_quality": 3}),
    "points": made.csv_text({"time": NOW.unix.repeat(3), "line": 1, "x": [0, 10, 20] * 6, "y": 1.8}),
    "pos": "% GPST latitude(deg)\n" + "".join(f"2461 22351{i}.0 47.5 11.250{i} 612 1 9 .1 .1 .2\n" for i in range(6)),
    "gnsslogger": "# Fix,Provider,Latitude,Longitude,Altitude,(UTC)TimeInMs\n"
    + "".join(f"Fix,gps,47.5,11.250{i},612,180460110{i}000\n" for i in range(6)),
}


@pytest.mark.parametrize("name", [*SAMPLES, "openpilot"])
def test_damage_never_crashes_a_reader(trip, name):
    sound = SAMPLES[name].encode() if name in SAMPLES else zstandard.decompress(next(made.openpilot_segments(4)))
    others = {"gnss": NMEA} if name == "points" else {}
    assert len(trip({"sample": sound, **others}).fixes.t) >= 4
    rng = random.Random(name)
    for _ in range(ROUNDS):
        data = bytearray(sound)
        for _ in range(rng.randint(1, 4)):
            start = rng.randrange(len(data))
            if name == "openpilot":
                data[start] = rng.randrange(256)
            else:
                data[start : start + rng.choice([0, 1, 1, 5, 60])] = rng.choice(SPLINTERS)
        with suppress(InputError):
            log_from_dict(trip({"sample": bytes(data)}).log())
