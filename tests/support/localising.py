"""Simulated roads served as patches on loopback, and simulated logs localised on them."""

import threading
from contextlib import contextmanager
from dataclasses import dataclass
from tempfile import TemporaryDirectory

import numpy as np
from werkzeug.serving import WSGIRequestHandler, make_server

from b2fmap.arrays import dot, interpolate, left_of, unit
from b2fmap.formats.log import log_from_dict
from b2fmap.formats.patches import PatchKey, PatchWriter
from b2fmap.vehicle import Localiser
from b2fmap.vehicle.localiser.replay import replay_log

MAP_SIGMA_M = 0.4


class _Quiet(WSGIRequestHandler):
    def log(self, *_):
        pass


@contextmanager
def listening(app):
    """The URL of a WSGI app."""
    server = make_server("127.0.0.1", 0, app, threaded=True, request_handler=_Quiet)
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    try:
        yield f"http://127.0.0.1:{server.port}"
    finally:
        server.shutdown()
        server.server_close()


def true_patch(road, key):
    """A perfect map of a simulated road. Its routes are the lanes, with ids from 1."""
    writer = PatchWriter(key)
    on_earth = road.frame.to_geodetic
    for line in road.lines:
        writer.add_line(line.type, line.colour, on_earth(line.points), np.array([MAP_SIGMA_M]))
    for id, route in enumerate(road.routes, 1):
        writer.add_lane(id, 3.5, on_earth(route))
    landmarks = [("sign", sign.type, [sign.position]) for sign in road.signs]
    landmarks += [("stop_line", "", line.ends) for line in road.stop_lines]
    landmarks += [("crosswalk", "", crosswalk.corners) for crosswalk in road.crosswalks]
    landmarks += [("traffic_light", "", [light.position]) for light in road.traffic_lights]
    for kind, type, corners in landmarks:
        writer.add_landmark(kind, type, MAP_SIGMA_M, on_earth(corners))
    return writer.encode()


@contextmanager
def true_map(road):
    """A function that makes localisers on the perfect map of a road."""
    patches = {}

    def app(environ, start_response):
        key = PatchKey(*map(int, environ["PATH_INFO"].split("/")[-2:]))
        if key not in patches:
            patches[key] = true_patch(road, key)
        start_response("200 OK", [])
        return [patches[key]]

    with listening(app) as url, TemporaryDirectory() as cache:
        yield lambda: Localiser(url, cache=cache, wait_s=60)


@dataclass
class Localised:
    """Poses beside the truth. Each member has a value for each pose, and NaN for None."""

    t: np.ndarray
    true: np.ndarray  # (n, 3), in the road's metres
    sideways_m: np.ndarray  # the sizes of the errors
    along_m: np.ndarray
    poses: list

    def __getattr__(self, name):
        return np.array([getattr(pose, name) for pose in self.poses], float)

    def where(self, rows):
        poses = [pose for pose, kept in zip(self.poses, rows) if kept]
        return Localised(self.t[rows], self.true[rows], self.sideways_m[rows], self.along_m[rows], poses)


def against_truth(road, log, poses, from_s=5):
    poses = [pose for pose in poses if pose.t >= from_s]
    t = np.array([pose.t for pose in poses])
    true = interpolate(t, log.t, log.true_points)
    forward = unit(interpolate(t, log.t, np.gradient(log.true_points, axis=0))[:, :2])
    _, _, heights = road.frame.to_geodetic(true).T
    found = road.frame.to_local([(pose.lon, pose.lat, height) for pose, height in zip(poses, heights)])
    miss = (found - true)[:, :2]
    return Localised(t, true, np.abs(dot(miss, left_of(forward))), np.abs(dot(miss, forward)), poses)


def localise(new_localiser, road, log, from_s=5):
    with new_localiser() as localiser:
        poses, _ = replay_log(log_from_dict(log.document), localiser)
    return against_truth(road, log, poses, from_s)
