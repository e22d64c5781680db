"""The fixes or poses in a table."""

import re

import numpy as np
from pyproj import Geod, Transformer
from pyproj.exceptions import ProjError
from scipy.spatial.transform import Rotation

from b2fmap.arrays import Floats, Mask, norm
from b2fmap.errors import InputError
from b2fmap.formats.poses import DEFAULT_SIGMA_M
from b2fmap.geometry.geodesy import LocalFrame
from b2fmap.importers.channels import Assumption, Fixes
from b2fmap.importers.fixes import sigmas_from_dilution, stated_sigmas
from b2fmap.importers.tables.headings import DEGREES, METRES, unit_of
from b2fmap.importers.tables.table import Column, Table
from b2fmap.importers.tables.times import date_rows

_NO_FIX = {"nofix", "none", "no", "false", "invalid", "void", "v", "timeonlyfix", "simulated", "simulation", "manual"}
_NO_FIX_CODES = {"0", "7", "8"}  # as in NMEA: none, typed in, simulated
_SEXAGESIMAL = re.compile(r"(\d+(?:\.\d+)?)[°º\s]*(?:(\d+(?:\.\d+)?)['′\s]*)?(?:(\d+(?:\.\d+)?)[\"″'\s]*)?", re.ASCII)
_UNIT_TOLERANCE = 0.05  # of a quaternion's length
# The vehicle's axes (forward, left, up) as columns in the axes that a pose is given for.
_VEHICLE_AXES = {
    "forward-left-up": np.eye(3),
    "forward-right-down": np.diag([1.0, -1.0, -1.0]),
    "right-down-forward": np.array([[0.0, -1.0, 0.0], [0.0, 0.0, -1.0], [1.0, 0.0, 0.0]]),
}


def place_columns(table: Table) -> tuple[Column, Column] | None:
    """The columns for east and north, if the table holds a track."""
    options = [("lon", "lat")]
    has_frame = table.profile.gnss.crs is not None or table.profile.gnss.origin is not None
    if has_frame and not table.candidates("line"):  # with it, x and y are a lane line's
        stated = any(column.stated for column in table.candidates("lon"))
        options.insert(stated, ("x", "y"))
    for east_meaning, north_meaning in options:
        east = table.find(east_meaning)
        north = table.find(north_meaning)
        if east and north:
            return east, north
    return None


def missing_place(table: Table) -> InputError:
    """Why a table holds no track."""
    advice = table.profile.advice
    if table.candidates("x") and table.candidates("y") and not table.candidates("line"):
        system = advice("gnss.crs", '"EPSG:25832"')
        origin = advice("gnss.origin", "[lon, lat, height]")
        return InputError("", f"has x and y but no place on Earth; {system}, or for east-north-up metres {origin}")
    meaning = "lon" if table.candidates("lat") else "lat"
    cure = advice(f"columns.{meaning}", '"its heading"')
    return InputError("", f"has no column for {meaning}; head it {meaning}, or {cure}")


def table_fixes(table: Table, east: Column, north: Column) -> Fixes:
    date_rows(table)
    assert north.t is not None
    notes = [f"positions are {east.name!r} and {north.name!r}"]
    height, sea_level_m = _heights(table, north, notes)
    quaternions = _quaternions(table, north)
    position, turns = _positions(table, east, north, height)
    if table.profile.gnss.origin is not None:
        sea_level_m = np.zeros(len(height))
    position[_no_fix(table, north)] = np.nan
    fixes = Fixes(
        origin=table.origin,
        t=north.t,
        position=position,
        sigma=_sigmas(table, north, notes),
        sea_level_m=sea_level_m,
        notes=[*table.notes, *notes],
        skipped=table.skipped.copy(),
    )
    if quaternions is None:
        return fixes
    sound = np.abs(norm(quaternions) - 1) <= _UNIT_TOLERANCE
    if not sound.any():
        fixes.notes.append(Assumption("its quaternions are not of length one, and are left out"))
        return fixes
    rotations = Rotation.from_quat(quaternions[sound], scalar_first=True)
    if table.profile.mounting.pose_axes != "forward-left-up":
        rotations = rotations * Rotation.from_matrix(_VEHICLE_AXES[table.profile.mounting.pose_axes])
    quaternions[sound] = (turns[sound] * rotations).as_quat(scalar_first=True)
    fixes.quaternion_wxyz = quaternions
    return fixes.without(~sound, "no orientation")


def _positions(table: Table, east: Column, north: Column, height: Floats) -> tuple[Floats, Rotation]:
    """`[lon, lat, height]`, and the rotations from the file's axes into east-north-up at each."""
    gnss = table.profile.gnss
    if gnss.crs is None and (gnss.origin is None or east.heading.meaning == "lon"):
        lon = _degrees(table, east, north, "east_west")
        lat = _degrees(table, north, north, "north_south")
        return np.column_stack([lon, lat, height]), Rotation.identity(len(lon))
    x = table.numbers(east, north)
    y = table.numbers(north)
    table.require_numbers(north, y)
    if gnss.origin is not None and gnss.crs is None:
        frame = LocalFrame(gnss.origin)
        position = frame.to_geodetic(np.column_stack([x, y, np.nan_to_num(height)]))
        position[~np.isfinite(position)] = np.nan
        return position, Rotation.from_matrix(frame.rotations_from_enu(np.nan_to_num(position))).inv()
    try:
        transformer = Transformer.from_crs(gnss.crs, 4326, always_xy=True)
    except ProjError as error:
        raise InputError("crs", f"cannot be used: {error}") from None
    lon, lat = np.array(transformer.transform(x.tolist(), y.tolist()))
    # Grid north differs from true north by the meridian convergence.
    step = 1e-5 if transformer.source_crs and transformer.source_crs.is_geographic else 1.0
    ahead = transformer.transform(x.tolist(), (y + step).tolist())
    azimuth_deg = np.array(Geod(ellps="WGS84").inv(lon.tolist(), lat.tolist(), *ahead)[0])
    turns = Rotation.from_rotvec(np.outer(np.nan_to_num(azimuth_deg), [0, 0, -1]), degrees=True)
    return np.column_stack([lon, lat, height]), turns


def _degrees(table: Table, column: Column, lead: Column, hemisphere: str) -> Floats:
    """Signed degrees, also from `31.2 S`, `31°12′00″S` or a column of its own for the hemisphere."""
    values = table.numbers(column, lead)
    if column.cells.dtype.kind == "T":
        unread = np.isnan(values) & (column.cells != "")
        values[unread] = [_spelled_degrees(cell) for cell in column.cells[unread].tolist()]
    table.require_numbers(column, values)
    if "ddmm" in (column.heading.unit, table.profile.units.get(column.heading.meaning)):  # as NMEA writes them
        values = np.trunc(values / 100) + np.fmod(values, 100) / 60
    else:
        values *= table.scale(column, DEGREES) or 1.0
    if letters := table.find(hemisphere):
        negative = np.array([text[:1].upper() in ("S", "W") for text in table.texts(letters, lead)], bool)
        values[negative] = -np.abs(values[negative])
    return values


def _spelled_degrees(cell: str) -> float:
    text = cell.upper().replace(",", ".").replace("DEG", "°")
    found = _SEXAGESIMAL.fullmatch(text.strip("NSEW +-")[:40])
    if found is None:
        return np.nan
    degrees, minutes, seconds = (float(part or 0) for part in found.groups())
    sign = -1 if {text[0], text[-1]} & set("SW-") else 1
    return sign * (degrees + minutes / 60 + seconds / 3_600)


def _heights(table: Table, lead: Column, notes: list[str]) -> tuple[Floats, Floats]:
    """The heights, and what lifts each above the ellipsoid."""
    options = [column for meaning in ("height", "altitude", "sea_altitude", "z") if (column := table.find(meaning))]
    options = [column for column in options if column.heading.meaning != "z" or lead.heading.meaning == "y"]
    count = len(lead.cells)
    if not options:
        return np.full(count, np.nan), np.full(count, np.nan)
    column = next((option for option in options if option.stated), options[0])
    heights = table.measures(column, METRES, lead)
    table.require_numbers(column, heights)
    notes.append(f"heights are {column.name!r}")
    meaning = column.heading.meaning
    if meaning in ("height", "z"):
        # A geoid that is given has nothing else to apply to, unless the file has both kinds of height.
        above_sea = table.profile.gnss.geoid_m is not None and len(options) == 1
        above_sea |= column.name == "Height (m)" and bool(table.candidates("sigma")) and "°" in lead.name  # phyphox
    else:
        above_sea = meaning == "sea_altitude" or not _altitude_is_ellipsoidal(table, column)
    if not above_sea and meaning != "altitude" and table.profile.gnss.heights is None:
        advice = table.profile.advice("gnss.heights", '"sea"')
        notes.append(Assumption(f"{column.name!r} is taken as above the ellipsoid; if it is not, {advice}"))
    if above_sea and (geoid := table.find("geoid")):
        return heights, table.measures(geoid, METRES, lead)
    return heights, np.full(count, np.nan if above_sea else 0.0)


def _altitude_is_ellipsoidal(table: Table, altitude: Column) -> bool:
    """It is so beside another height that is named for sea level, in ROS, and from Android."""
    names = {unit_of(column.name) for column in table.columns}
    known = {"fieldaltitude", "secondselapsed", "unixtimemillis"}
    if above_sea := table.find("sea_altitude"):
        return not np.array_equal(above_sea.cells, altitude.cells)
    return bool(names & known) or altitude.heading.unit == "wgs84"


def _optional(table: Table, meaning: str, lead: Column, notes: list[str]) -> Floats | None:
    """Metres from a column that the track can do without."""
    try:
        column = table.find(meaning)
        values = None if column is None else table.measures(column, METRES, lead)
    except InputError as error:
        notes.append(Assumption(f"left out: {error}"))
        return None
    return None if values is None or np.isnan(values).all() else values


def _sigmas(table: Table, lead: Column, notes: list[str]) -> Floats:
    """An empty sigma, among others that are stated, means no GNSS."""
    horizontal = _optional(table, "sigma", lead, notes)
    vertical = _optional(table, "vertical_sigma", lead, notes)
    if horizontal is None and (variance := _optional(table, "variance", lead, notes)) is not None:
        horizontal = np.sqrt(np.abs(variance))
        variance = _optional(table, "vertical_variance", lead, notes)
        vertical = None if variance is None else np.sqrt(np.abs(variance))
    if horizontal is not None:
        notes.append("the accuracy is the file's own")
        sigma = stated_sigmas(horizontal, np.nan if vertical is None else vertical)
        sigma[np.isnan(horizontal)] = np.nan
        return sigma
    if (hdop := _optional(table, "hdop", lead, notes)) is not None:
        notes.append("the accuracy comes from HDOP")
        return sigmas_from_dilution(hdop)
    notes.append(Assumption(f"it states no accuracy, so that is taken as {DEFAULT_SIGMA_M[0]:g} m"))
    return np.tile(DEFAULT_SIGMA_M, (len(lead.cells), 1))


def _no_fix(table: Table, lead: Column) -> Mask:
    """A negative status or accuracy is no fix, as in ROS and iOS. A status of 0 is one, and a kind of fix 0 is not."""
    bad = np.zeros(len(lead.cells), bool)
    for column in table.candidates("fix") + table.candidates("status"):
        texts = table.texts(column, lead)
        refused = _NO_FIX | _NO_FIX_CODES if column.heading.meaning == "fix" else _NO_FIX
        bad |= np.isin(texts, [text for text in set(texts) if re.match(r"-\d", text) or unit_of(text) in refused])
    for column in table.candidates("sigma"):
        bad |= table.numbers(column, lead) < 0
    return bad


def _quaternions(table: Table, lead: Column) -> Floats | None:
    columns = [column for meaning in ("qw", "qx", "qy", "qz") if (column := table.find(meaning))]
    return np.column_stack([table.numbers(column, lead) for column in columns]) if len(columns) == 4 else None
