"""Speed, yaw rate and the IMU in a table. A unit that it does not state is found from the track, or from gravity."""

from collections.abc import Iterator, Mapping

import numpy as np

from b2fmap.arrays import Floats, norm
from b2fmap.importers.channels import Series
from b2fmap.importers.evidence import TrackEvidence
from b2fmap.importers.tables.headings import ACCELERATIONS, SPEEDS, TURN_RATES, words_of
from b2fmap.importers.tables.table import Column, Table

_GRAVITY_M_S2 = ACCELERATIONS["g"]
_SPEED_UNITS = {"m/s": 1.0, "km/h": SPEEDS["kmh"], "mph": SPEEDS["mph"], "knots": SPEEDS["knots"]}
_TURN_UNITS = {"rad/s": 1.0, "deg/s": TURN_RATES["degs"]}
_ACCELERATION_UNITS = {"m/s²": 1.0, "g": _GRAVITY_M_S2, "mg": ACCELERATIONS["mg"]}
_SPEED_TOLERANCE = 1.07  # mph and knots differ by 15 %
_LOOSE_TOLERANCE = 1.5  # for units that differ tenfold and more


def table_motion(table: Table, track: TrackEvidence, left_out: list[str]) -> Iterator[Series]:
    """What cannot be used is added to `left_out`, with the reason."""

    def series(kind: str, columns: list[Column]) -> Series:
        lead = columns[0]
        assert lead.t is not None
        values = np.column_stack([table.numbers(column, lead) for column in columns])
        part = ", ".join(column.name for column in columns)
        channel = Series(kind=kind, origin=table.origin, part=part, t=lead.t, values=values, notes=[*table.notes])
        channel = channel.rows(np.flatnonzero(np.isfinite(values).all(axis=1)))  # a row may hold other sensors only
        channel.values = channel.values[:, 0] if len(columns) == 1 else channel.values
        return channel

    def scaled(channel: Series, stated: float | None, found: tuple[str, float] | None, example: str) -> list[Series]:
        if stated is None:
            if found is None:
                advice = table.profile.advice(f"units.{channel.kind}", f'"{example}"')
                left_out.append(f"{channel.name}: no unit is stated, and the trip does not show it; {advice}")
                return []
            unit, stated = found
            channel.notes.append(f"no unit is stated; the trip shows that it is {unit}")
        channel.values = channel.values * stated
        return [channel]

    if speed := _vehicle_speed(table, left_out):
        channel = series("speed", [speed])
        found = _unit(track.speed_ratio(channel.t, channel.values), _SPEED_UNITS, _SPEED_TOLERANCE)
        yield from scaled(channel, table.scale(speed, SPEEDS), found, "km/h")

    gyro = _axes(table, "gyro")
    accel = _axes(table, "accel")
    if rate := table.find("yaw_rate") or (None if gyro and accel else table.find("gyro_z")):
        channel = series("yaw_rate", [rate])
        found = _unit(track.turn_ratio(channel.t, channel.values), _TURN_UNITS, _LOOSE_TOLERANCE)
        yield from scaled(channel, table.scale(rate, TURN_RATES), found, "deg/s")
    if accel:
        channel = series("accel", accel)
        in_gravities = float(np.median(norm(channel.values))) / _GRAVITY_M_S2 if len(channel.t) else None
        found = _unit(in_gravities, _ACCELERATION_UNITS, _LOOSE_TOLERANCE)
        yield from scaled(channel, table.scale(accel[0], ACCELERATIONS), found, "m/s^2")
    if gyro:
        channel = series("gyro", gyro)
        found = _unit(_gyro_ratio(channel.t, channel.values, track), _TURN_UNITS, _LOOSE_TOLERANCE)
        yield from scaled(channel, table.scale(gyro[0], TURN_RATES), found, "rad/s")


def _axes(table: Table, sensor: str) -> list[Column]:
    columns = [column for axis in "xyz" if (column := table.find(f"{sensor}_{axis}"))]
    return columns if len(columns) == 3 else []


def _vehicle_speed(table: Table, left_out: list[str]) -> Column | None:
    """The receiver's own speed is as late as its fixes, and would hide their delay."""
    beside_fixes = table.candidates("lat") and (table.candidates("bearing") or table.candidates("sigma"))
    from_a_phone = beside_fixes and not table.candidates("yaw_rate")
    found = []
    for column in table.candidates("speed"):
        named_so = {"gps", "gnss"} & set(words_of(column.name))
        in_the_same_rows = from_a_phone and column.t is table.candidates("lat")[0].t
        is_plain = not {"vehicle", "veh", "wheel", "ego", "can"} & set(words_of(column.name))
        if not column.stated and (named_so or (in_the_same_rows and is_plain)):
            table.used.add(column.name)
            left_out.append(f"{table.origin} {column.name}: the receiver's own speed adds nothing to its fixes")
        else:
            found.append(column)
    if len(found) > 1 and found[0].heading.rank == found[1].heading.rank:
        raise table.ambiguity(*found[:2])
    return found[0] if found else None


def _unit(ratio: float | None, units: Mapping[str, float], tolerance: float) -> tuple[str, float] | None:
    """The unit in which a channel that reads `ratio` times the truth is right."""
    fitting = (unit for unit in units.items() if ratio and 1 / tolerance < abs(ratio) * unit[1] < tolerance)
    return next(fitting, None)


def _gyro_ratio(t: Floats, rates: Floats, track: TrackEvidence) -> float | None:
    """However it is mounted, the axes that follow the track's turns together give its scale."""
    ratios = [ratio for axis in rates.T if (ratio := track.turn_ratio(t, axis)) is not None]
    return float(np.linalg.norm(ratios)) if ratios else None
