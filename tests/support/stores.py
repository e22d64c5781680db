"""A real app, store and worker in the test's own process, and small simulated fleets for them."""

import json
import math
import re
from functools import cache

import mapbox_vector_tile
import numpy as np
from click.testing import CliRunner

from b2fmap.formats import encode_drive, parse_drive
from b2fmap.pipeline.build import build_map
from b2fmap.server import create_app
from b2fmap.server.cli import main
from b2fmap.server.jobs.runners import Failure
from b2fmap.server.jobs.worker import working
from b2fmap.server.store.database import Store
from b2fmap.server.store.tokens import create_token
from b2fmap.simulation import JUNCTIONS, plain_road, signalled_crossroads, simulate_fleet

HOME = (5.455, 52.475, 40.0)  # a short road from here stays within one work tile
AWAY = (6.455, 51.475, 40.0)


@cache
def fleet(count=3, length_m=200, origin=HOME, name="car", seed=0, **road):
    """Drives as the bytes that vehicles send."""
    road = plain_road(length_m, 2, origin=origin, sign_every_m=90, **road)
    return tuple(encode_drive(drive, ".json.gz") for drive in simulate_fleet(road, count, seed=seed, name=name))


@cache
def junction_fleet(count, origin, name, seed=0):
    """Drives that also see stop lines, crosswalks and traffic lights, from two vehicles."""
    road = signalled_crossroads(60, origin=origin)
    drives = simulate_fleet(road, count, seed=seed, name=name, sensing=JUNCTIONS, vehicles=[f"{name} a", f"{name} b"])
    return tuple(encode_drive(drive, ".json.gz") for drive in drives)


def roads_apart(count, drives_a_road):
    """Each road's origin and drives. The first road, and every fourth, is a junction with lights."""
    origins = [(HOME[0] + number, *HOME[1:]) for number in range(count)]
    return {
        origin: (fleet if k % 4 else junction_fleet)(drives_a_road, origin=origin, name=f"road{k}", seed=k)
        for k, origin in enumerate(origins)
    }


def b2fmap(*arguments):
    """A command, in this process."""
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def edited(data, **members):
    """A drive as plain JSON, with some members replaced."""
    return json.dumps(document(data) | members).encode()


def document(data):
    return json.loads(encode_drive(parse_drive(data), ".json"))


def by_id(collection):
    return {feature["id"]: feature for feature in collection["features"]}


@cache
def clean_build(*drives):
    """The map of these drives, made in memory with no store."""
    return by_id(build_map(map(parse_drive, drives)))


def assert_same_map(features, expected):
    """The same ids, places and properties. A line's sigma is an average, which the store takes of rounded ones."""
    assert features.keys() == expected.keys()
    for id, feature in features.items():
        other = expected[id]
        assert feature["geometry"] == other["geometry"]
        assert feature["properties"] | {"sigma_m": 0} == other["properties"] | {"sigma_m": 0}
        assert abs(feature["properties"].get("sigma_m", 0) - other["properties"].get("sigma_m", 0)) < 0.0011


def tile_of(position, z):
    x = (position[0] / 360 + 0.5) % 1 * 2**z
    y = (0.5 - math.asinh(math.tan(math.radians(position[1]))) / (2 * math.pi)) * 2**z
    return z, int(x), int(y)


def tile_positions(xyz, coordinates):
    """Tile units, y downwards, as longitude and latitude."""
    z, x, y = xyz
    world = (np.reshape(coordinates, (-1, 2)) / 4096 + (x, y)) / 2**z
    return np.column_stack([world[:, 0] * 360 - 180, np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * world[:, 1]))))])


def decode(data):
    return mapbox_vector_tile.decode(data, default_options={"y_coord_down": True})


def routes_of(app):
    """Such as `GET /api/jobs/{id}`."""
    return {
        method + " " + re.sub(r"<(?:[^:>]+:)?(\w+)>", r"{\1}", rule.rule)
        for rule in app.url_map.iter_rules()
        for method in rule.methods - {"HEAD", "OPTIONS"}
    }


class InlineRunner:
    """Runs tasks where the test can watch them. `before` may meddle, or raise to make a task fail."""

    def __init__(self, before=None):
        self.before = before
        self.ran = []

    def run(self, tasks):
        for task in tasks:
            self.ran.append((task.arguments[0], task.tile))
            try:
                if self.before:
                    self.before(task)
            except ArithmeticError as error:
                yield task.tile, Failure(repr(error))
            else:
                yield task.tile, task.attempt()

    def close(self):
        pass


class Map:
    """`http` sends an administrator's token, and `public` none."""

    def __init__(self, path, app=None, **config):
        self.path = path
        self.app = app or create_app({"B2FMAP_DATABASE": path} | {f"B2FMAP_{k.upper()}": v for k, v in config.items()})
        self.store = Store(path)
        self.public = self.app.test_client()
        self.http = self.client(self.token(f"admin {id(self)}", "admin"))

    def token(self, name, right):
        with self.store.write() as db:
            return create_token(db, name, right)

    def client(self, token):
        client = self.app.test_client()
        client.environ_base["HTTP_AUTHORIZATION"] = f"Bearer {token}"
        return client

    def upload(self, *drives):
        answers = [self.http.post("/api/drives", data=data) for data in drives]
        assert [answer.status_code for answer in answers] == [202] * len(drives), answers[-1].text
        return [answer.json["job"] for answer in answers]

    def work(self, runner=None):
        """Until no job is pending. Returns the tasks that ran."""
        runner = runner or InlineRunner()
        with working(self.store, runner) as worker:
            worker.run_until(lambda: not self.status()["pending_jobs"])
        return getattr(runner, "ran", None)

    def fuse(self, *drives):
        self.upload(*drives)
        return self.work()

    def get(self, path):
        answer = self.http.get(path)
        assert answer.status_code == 200, answer.text
        return answer.json

    def status(self):
        return self.get("/api/status")

    def features(self):
        return by_id(self.get("/api/map.geojson"))

    def tile(self, xyz, **headers):
        return self.http.get("/tiles/{}/{}/{}.mvt".format(*xyz), headers=headers)

    def close(self):
        self.store.close()
        for site in self.app.extensions["b2fmap"].values():
            site.store.close()
