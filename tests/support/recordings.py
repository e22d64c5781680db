"""One simulated trip along a winding lane, written as devices and apps write theirs."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial, reduce
from operator import xor

import numpy as np
import zstandard

from b2fmap.geometry.geodesy import LocalFrame

STARTED = datetime(2027, 3, 9, 14, 5, tzinfo=UTC)
FRAME = LocalFrame((11.25, 47.5, 612.0))
SPEED_M_S = 20.0
OFFSETS_M = {"left": 1.8, "right": -1.6}
_SWAY_RAD = 0.3
_SWAY_S = 4.0


@dataclass(frozen=True)
class Motion:
    """The truth at some times."""

    t: np.ndarray
    unix: np.ndarray
    position: np.ndarray
    heading: np.ndarray  # radians from east
    yaw_rate: np.ndarray

    @property
    def curvature(self):
        return self.yaw_rate / SPEED_M_S

    @property
    def curvature_rate(self):
        return -self.heading / (_SWAY_S * SPEED_M_S) ** 2


def motion(rate_hz, seconds=30):
    fine = np.arange(0, seconds + 1, 0.01)
    steps = SPEED_M_S * 0.01 * np.exp(1j * _SWAY_RAD * np.sin((fine + 0.005) / _SWAY_S))
    t = np.arange(round(seconds * rate_hz)) / rate_hz
    places = np.interp(t, fine, np.cumsum(steps) - steps)
    position = FRAME.to_geodetic(np.column_stack([places.real, places.imag, 0 * t]))
    position[:, 2] = FRAME.origin[2]
    heading = _SWAY_RAD * np.sin(t / _SWAY_S)
    return Motion(t, STARTED.timestamp() + t, position, heading, _SWAY_RAD / _SWAY_S * np.cos(t / _SWAY_S))


def line_y(now, row, side, x):
    return OFFSETS_M[side] + now.curvature[row] / 2 * x**2 + now.curvature_rate[row] / 6 * x**3


def csv_text(columns):
    """`columns` has an array, or one value for all rows, under each heading."""
    rows = zip(*(array.tolist() for array in np.broadcast_arrays(*map(np.asarray, columns.values()))))
    return "\n".join([",".join(columns), *(",".join(map(str, row)) for row in rows)]) + "\n"


def fix_columns(now):
    lon, lat, height = now.position.T
    return {"time": now.unix, "lat": lat, "lon": lon, "height": height}


def polynomial_columns(now, sign=1, as_curvature=False):
    columns = {"time": now.unix}
    for side, offset in OFFSETS_M.items():
        columns |= {
            f"{side}_c0": sign * offset,
            f"{side}_c1": 0.0,
            f"{side}_c2": sign * now.curvature / (1 if as_curvature else 2),
            f"{side}_c3": sign * now.curvature_rate / (1 if as_curvature else 6),
            f"{side}_range": 30,
        }
    return columns


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n"


def nmea_text(now):
    text = ""
    for unix, (lon, lat, height) in zip(now.unix, now.position):
        when = datetime.fromtimestamp(unix, UTC)
        place = f"{int(lat):02}{lat % 1 * 60:09.6f},N,{int(lon):03}{lon % 1 * 60:09.6f},E"
        text += sentence(f"GNRMC,{when:%H%M%S}.00,A,{place},,,{when:%d%m%y},,,A")
        text += sentence(f"GNGGA,{when:%H%M%S}.00,{place},1,12,0.9,{height - 48:.2f},M,48.0,M,,")
    return text


def gpx_text(now):
    points = "\n".join(
        f'<trkpt lat="{lat:.8f}" lon="{lon:.8f}"><ele>{height - 48:.2f}</ele>'
        f"<time>{datetime.fromtimestamp(unix, UTC):%Y-%m-%dT%H:%M:%SZ}</time><geoidheight>48</geoidheight></trkpt>"
        for unix, (lon, lat, height) in zip(now.unix, now.position)
    )
    return f'<?xml version="1.0"?>\n<gpx version="1.1"><trk><trkseg>\n{points}\n</trkseg></trk></gpx>\n'


def openpilot_segments(seconds=30, segment_s=60, rlog=False, filler=0):
    """Each segment's bytes, compressed. An rlog has polylines, and `filler` other events to each frame."""
    from openpilot_logging.cereal import log

    rate_hz = 20 if rlog else 2
    now = motion(rate_hz, seconds)
    x = 192 * (np.arange(33) / 32) ** 2
    other = log.Event.new_message(can=[{"address": 100 + i, "dat": bytes(8)} for i in range(20)]).to_bytes()
    events = []

    def add_at(seconds, **content):
        events.append(log.Event.new_message(logMonoTime=round((seconds + 100) * 1e9), **content).to_bytes())

    for row, t in enumerate(now.t):
        add = partial(add_at, t)
        if row % rate_hz == 0:
            lon, lat, height = now.position[row].tolist()
            place = {"longitude": lon, "latitude": lat, "altitude": height + 1.22, "hasFix": True}
            add(gpsLocation={**place, "unixTimestampMillis": round(now.unix[row] * 1e3)})
        for step in range(5):
            add_at(t + step / rate_hz / 5, carState={"vEgo": SPEED_M_S})
        add(livePose={"angularVelocityDevice": {"z": -float(now.yaw_rate[row]), "valid": True}})
        offsets = {"leftY": -OFFSETS_M["left"], "rightY": -OFFSETS_M["right"], "leftProb": 0.9, "rightProb": 0.8}
        add(drivingModelData={"laneLineMeta": offsets})
        if rlog:
            left, right = (-line_y(now, row, side, x) for side in OFFSETS_M)
            lines = [
                {"x": x.tolist(), "y": y.tolist(), "z": [1.22] * 33} for y in (left - 3.4, left, right, right + 3.4)
            ]
            add(
                modelV2={
                    "laneLines": lines,
                    "laneLineProbs": [0.7, 0.9, 0.8, 0.001],
                    "timestampEof": round((t + 100) * 1e9),
                }
            )
            events += [other] * filler
        if (row + 1) % (segment_s * rate_hz) == 0 or row + 1 == len(now.t):
            yield zstandard.compress(b"".join(events), 1)
            events.clear()


def write_bag(path, storage, seconds=30, fix_topics=("/fix",), stamp_lag_s=0.0, image_bytes=16):
    """`storage` is bag, db3 or mcap. The IMU is mounted with y up."""
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_typestore

    is_ros1 = storage == "bag"
    types = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)

    def new(name, **given):
        """A message whose other fields are zero."""
        values = {}
        for key, (kind, detail) in types.fielddefs[name][1]:
            if key in given:
                values[key] = given[key]
            elif kind.name == "NAME":
                values[key] = new(detail)
            elif kind.name == "BASE":
                values[key] = "" if detail[0] == "string" else 0
            else:
                (inner_kind, inner), length = detail
                values[key] = np.zeros(length, inner[0]) if inner_kind.name == "BASE" else []
        return types.types[name](**values)

    def header(unix):
        stamp = new("builtin_interfaces/msg/Time", sec=int(unix), nanosec=round(unix % 1 * 1e9))
        return new("std_msgs/msg/Header", stamp=stamp, frame_id="base_link")

    def vector(**axes):
        return new("geometry_msgs/msg/Vector3", **axes)

    plugin = rosbag2.StoragePlugin.MCAP if storage == "mcap" else rosbag2.StoragePlugin.SQLITE3
    now = motion(10, seconds)
    image = np.zeros(image_bytes, np.uint8)
    with rosbag1.Writer(path) if is_ros1 else rosbag2.Writer(path, version=8, storage_plugin=plugin) as writer:
        connections = {}

        def write(topic, unix, name, **fields):
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, name, typestore=types)
            data = (types.serialize_ros1 if is_ros1 else types.serialize_cdr)(new(name, **fields), name)
            writer.write(connections[topic], round((unix + 0.03) * 1e9), data)

        for row, unix in enumerate(now.unix):
            lon, lat, height = now.position[row]
            for number, topic in enumerate(fix_topics if row % 10 == 0 else ()):
                place = {"longitude": lon, "latitude": lat + number * 1e-5, "altitude": height}
                write(topic, unix, "sensor_msgs/msg/NavSatFix", header=header(unix), **place)
            rate = now.yaw_rate[row]
            felt = {"angular_velocity": vector(y=rate), "linear_acceleration": vector(y=9.8, z=-rate * SPEED_M_S)}
            write("/imu", unix, "sensor_msgs/msg/Imu", header=header(unix - stamp_lag_s), **felt)
            twist = new("geometry_msgs/msg/Twist", linear=vector(x=SPEED_M_S), angular=vector(z=rate))
            write("/vehicle/twist", unix, "geometry_msgs/msg/TwistStamped", header=header(unix), twist=twist)
            markers = []
            for side in OFFSETS_M:
                points = [new("geometry_msgs/msg/Point", x=x, y=line_y(now, row, side, x)) for x in range(0, 31, 5)]
                markers.append(new("visualization_msgs/msg/Marker", header=header(unix), type=4, points=points))
            write("/lanes", unix, "visualization_msgs/msg/MarkerArray", markers=markers)
            write("/camera/offset", unix, "std_msgs/msg/Float32", data=OFFSETS_M["left"])
            write("/camera/image", unix, "sensor_msgs/msg/Image", header=header(unix), data=image)


DBC = """VERSION ""

NS_ :

BS_:

BU_:

BO_ 1 gnss_position: 8 Vector__XXX
 SG_ Latitude : 0|32@1- (1e-7,0) [-90|90] "deg" Vector__XXX
 SG_ Longitude : 32|32@1- (1e-7,0) [-180|180] "deg" Vector__XXX

BO_ 2 gnss_status: 8 Vector__XXX
 SG_ Height : 0|24@1+ (0.01,0) [0|9000] "m" Vector__XXX
 SG_ FixType : 24|3@1+ (1,0) [0|5] "" Vector__XXX

BO_ 3 chassis: 8 Vector__XXX
 SG_ VehicleSpeed : 0|16@1+ (0.01,0) [0|600] "km/h" Vector__XXX
 SG_ YawRate : 16|16@1- (0.01,0) [-300|300] "deg/s" Vector__XXX

BO_ 4 Left_Lane: 8 Vector__XXX
 SG_ Position : 0|16@1- (0.001,0) [-30|30] "m" Vector__XXX
 SG_ Curvature : 16|16@1- (1e-6,0) [-0.03|0.03] "1/m" Vector__XXX
 SG_ CurvatureRate : 32|16@1- (1e-8,0) [-0.0003|0.0003] "1/m^2" Vector__XXX
 SG_ LaneType : 48|4@1+ (1,0) [0|15] "" Vector__XXX

BO_ 5 Right_Lane: 8 Vector__XXX
 SG_ Position : 0|16@1- (0.001,0) [-30|30] "m" Vector__XXX
 SG_ Curvature : 16|16@1- (1e-6,0) [-0.03|0.03] "1/m" Vector__XXX
 SG_ CurvatureRate : 32|16@1- (1e-8,0) [-0.0003|0.0003] "1/m^2" Vector__XXX
 SG_ LaneType : 48|4@1+ (1,0) [0|15] "" Vector__XXX

VAL_ 2 FixType 0 "No fix" 3 "3D-fix" ;
VAL_ 4 LaneType 0 "Dashed" 1 "Solid" ;
VAL_ 5 LaneType 0 "Dashed" 1 "Solid" ;
"""


def write_can(path):
    """In the format of the suffix. The camera has y to the right and gives curvatures, and right turns are positive."""
    import can
    import cantools

    database = cantools.database.load_string(DBC, "dbc")
    now = motion(10)
    with can.Logger(path) as logger:
        if path.suffix == ".mf4":  # which would start now
            logger._mdf.header.start_time = STARTED
            logger._start_time = STARTED.timestamp()
        for row, unix in enumerate(now.unix):
            lon, lat, height = now.position[row]
            shape = {"Curvature": -now.curvature[row], "CurvatureRate": -now.curvature_rate[row]}
            frames = {
                3: {"VehicleSpeed": SPEED_M_S * 3.6, "YawRate": -np.degrees(now.yaw_rate[row])},
                4: {"Position": -OFFSETS_M["left"], "LaneType": 0, **shape},
                5: {"Position": -OFFSETS_M["right"], "LaneType": 1, **shape},
            }
            if row % 10 == 0:
                frames |= {1: {"Latitude": lat, "Longitude": lon}, 2: {"Height": height, "FixType": 3}}
            for identifier, signals in frames.items():
                data = database.encode_message(identifier, signals)
                logger(can.Message(float(unix), identifier, is_extended_id=False, data=data, channel=0))
            logger(can.Message(float(unix), 0x123, is_extended_id=False, data=bytes(8), channel=0))
