"""What the name of a column or a signal says: its meaning, its unit, and the lane line that it belongs to."""

import math
import re
import unicodedata
from dataclasses import dataclass


def _table(**groups: str) -> dict[str, list[str]]:
    return {key: words.split() for key, words in groups.items()}


def _scales(*groups: tuple[float, str]) -> dict[str, float]:
    return {word: scale for scale, words in groups for word in words.split()}


# Units are spelled in lower case, without spaces, slashes and carets.
SECONDS = _scales(
    (1.0, "s sec secs seconds utc gmt gpst"),
    (1e-3, "ms msec millis milliseconds"),
    (1e-6, "us μs usec micros microseconds"),
    (1e-9, "ns nsec nanos nanoseconds"),
)
METRES = _scales((1.0, "m meter meters metre metres"), (0.01, "cm"), (0.001, "mm"), (0.3048, "ft feet"))
DEGREES = _scales(
    (1.0, "deg degree degrees wgs84 dd decimaldegrees degn dege"),
    (180 / math.pi, "rad radian radians"),
    (1e-7, "e7 dege7"),
)
RADIANS = {word: math.radians(scale) for word, scale in DEGREES.items()} | {"mrad": 1e-3}
SPEEDS = _scales(
    (1.0, "ms mps msec meterspersecond"),
    (1 / 3.6, "kmh kph kmph kmhr"),
    (0.44704, "mph mih"),
    (1_852 / 3_600, "kn kt kts knot knots"),
)
TURN_RATES = _scales((1.0, "rads radps radsec rps radpersec"), (math.pi / 180, "degs degps degsec dps degpersec"))
ACCELERATIONS = _scales((1.0, "ms2 mps2 mss"), (9.80665, "g"), (0.00980665, "mg"))
_UNITS = {*SECONDS, *METRES, *RADIANS, *SPEEDS, *TURN_RATES, *ACCELERATIONS, "1m", "1m2", "percent"}

# Each meaning's usual names, the preferred first.
NAMES = _table(
    time="headerstamp time t timestamp datetime utc timeutc utctime utcdatetime datetimeutc timestamputc stamp "
    "timestamps unixtime unixtimestamp unix epoch epochtime unixepoch systemtime clock hour timeofday zeit "
    "secondselapsed elapsed elapsedtime gpst sincegpsepoch millissincegpsepoch",
    date="date utcdate dateutc day datum",
    week="week weeknumber wn",
    time_of_week="tow itow sow timeofweek secondsofweek weekseconds",
    lon="lon longitude lng long longitudeew",
    lat="lat latitude latitudens",
    north_south="ns latdir lathemisphere latituderef",
    east_west="ew we londir lonhemisphere longituderef",
    height="height h ellipsoidalheight ellipsoidheight hae altitudewgs84 althae altitudeellipsoid altellipsoid",
    altitude="altitude alt elevation ele elev",
    sea_altitude="msl hmsl altmsl altitudemsl heightmsl altitudeabovemeansealevel orthometricheight",
    geoid="geoidheight geoidseparation geoidsep undulation",
    sigma="sigma accuracy horizontalaccuracy hacc positionaccuracy eph",
    vertical_sigma="verticalsigma verticalaccuracy vacc altitudeaccuracy epv",
    variance="positioncovariance0",
    vertical_variance="positioncovariance8",
    hdop="hdop",
    fix="fix fixtype fixquality fixstatus valid positionvalid hasfix",
    status="status statusstatus",
    bearing="bearing course direction",
    qw="qw orientationw",
    qx="qx orientationx",
    qy="qy orientationy",
    qz="qz orientationz",
    x="x easting east tx",
    y="y northing north ty",
    z="z tz",
    speed="vehiclespeed vehspeed vehspd vego egospeed wheelbasedvehiclespeed wheelspeed speed velocity v",
    yaw_rate="yawrate vehicleyawrate egoyawrate",
    line="line lineid lane laneid side marking markingid lineindex",
    **{f"gyro_{a}": f"gyro{a} gyroscope{a} gyr{a} angularrate{a} angularvelocity{a} g{a} w{a}" for a in "xyz"},
    **{f"accel_{a}": f"accel{a} acceleration{a} accelerometer{a} acc{a} linearacceleration{a} a{a}" for a in "xyz"},
)
# What a lane camera says of each line. A name has one of these beside the words for the line, like `next_left`.
LINE_NAMES = _table(
    c0="c0 a0 offset lateraloffset y position distance dist lateraldistance lateralposition",
    c1="c1 a1 heading headingangle angle yaw yawangle slope",
    c2="c2 a2 curvature curv",
    c3="c3 a3 curvaturerate curvaturederivative curvaturechange curvrate dcurvature",
    start="start x rangestart viewrangestart xmin xstart minrange",
    range="range viewrange rangeend viewrangeend end xmax xend maxrange length",
    type="type kind class style",
    colour="colour color",
    quality="quality confidence conf prob probability score",
)
_MEANINGS = {name: meaning for meaning, names in NAMES.items() for name in names}
_LINE_MEANINGS = {name: meaning for meaning, names in LINE_NAMES.items() for name in names}
_PREFIXES = {"field", "gps", "gnss", "location", "imu", "can", "pose"}
_LINE_WORD = re.compile(r"(left|right|next|outer|far|adjacent|ll|rr|l|r|lh|rh|lane(?=\d)|line(?=\d))\d*|\d+")
_LANE_WORDS = {"lane", "line", "marking", "marker", "mark", "ldw", "lka"}
_FILLERS = {*_LANE_WORDS, "ego", "host", "to", "model", "parameter", "poly", "coeff", "coefficient"}
_VAGUE = {"position", "distance", "dist"}  # a parking sensor has a left distance too


@dataclass(frozen=True)
class Heading:
    meaning: str
    unit: str = ""
    line: str = ""  # the lane line, like `next_left`
    rank: int = 0  # among the meaning's names


def words_of(text: str) -> list[str]:
    """`latitudeDeg` and `Latitude_deg` alike."""
    text = unicodedata.normalize("NFKC", text).replace("°", " deg ").replace("º", " deg ")
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text).lower())


def unit_of(text: str) -> str:
    return "".join(words_of(text.replace("º", "°")))


def split_unit(heading: str) -> tuple[str, str]:
    """`Height (ft)` as `Height` and `ft`."""
    found = re.fullmatch(r"(.+)[(\[]([^(\[]*)[)\]]", heading.strip())
    return (found[1].strip(), unit_of(found[2])) if found else (heading.strip(), "")


def read_heading(heading: str, message: str = "") -> Heading | None:
    """`message` is the name of the CAN message that holds the signal, which may be the one to name the line."""
    heading = re.sub(r"(?i)(?<![a-z])(?:(c)(?:oef+)?|([xyz]))[_ ]?(\d)", r"\1\2\3", heading)  # coeff_0 is c0
    name, unit = split_unit(heading)
    readings = [(words_of(name), unit), (words_of(heading), "")]
    for words, stated in readings if unit in _UNITS else readings[::-1]:  # as in Altitude (MSL)
        for count in range(min(len(words), 4)):  # of words at the end that spell a unit
            suffix = "".join(words[len(words) - count :])
            if (count == 0 or suffix in _UNITS) and (
                found := _meaning(words[: len(words) - count], stated or suffix, words_of(message))
            ):
                return found
    return None


def _meaning(words: list[str], unit: str, message_words: list[str]) -> Heading | None:
    line = _line_of(words) or (_line_of(message_words) if _LANE_WORDS & set(message_words) else "")
    if not line:
        for start in range(len(words)):
            if meaning := _MEANINGS.get(name := "".join(words[start:])):
                return Heading(meaning, unit, rank=NAMES[meaning].index(name))
            if words[start] not in _PREFIXES:
                break
    rest = [word for word in words if word not in _FILLERS and not _LINE_WORD.fullmatch(word)]
    name = next((word for word in rest if re.fullmatch(r"c[0-3]", word)), "".join(rest))
    if re.fullmatch(r"[xyz]\d{1,2}", name):  # one of several points in a row
        return Heading(name, unit, line)
    of_a_lane = bool(_LANE_WORDS & {*words, *message_words})
    if name in _VAGUE and not of_a_lane:
        return None
    if not name and side_of(_line_of(words)):
        name = "offset"
    return Heading(_LINE_MEANINGS[name], unit, line) if name in _LINE_MEANINGS else None


def _line_of(words: list[str]) -> str:
    return "_".join(word for word in words if _LINE_WORD.fullmatch(word))


def side_of(line: str) -> int:
    """1 for a line that is named as on the left, −1 on the right, and else 0."""
    words = {word.rstrip("0123456789") for word in words_of(line)}
    return bool(words & {"left", "l", "ll", "lh"}) - bool(words & {"right", "r", "rr", "rh"})


def stated_meaning(key: str) -> Heading | None:
    """A key of the profile's [columns], like `speed` or `next_left_c0`."""
    if key in NAMES or key in LINE_NAMES:
        return Heading(key)
    line, _, meaning = key.rpartition("_")
    meaning = _LINE_MEANINGS.get(meaning, "")
    return Heading(meaning, line=line) if line and meaning else None


def is_unit(text: str) -> bool:
    return unit_of(text) in _UNITS
