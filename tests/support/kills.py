"""Killing a server and its workers at random moments, while drives arrive and a reader watches."""

import random
import threading
import time
from collections import Counter
from contextlib import suppress

import psutil
import requests

from b2fmap.server.layers import MAP_LAYERS
from b2fmap.server.store.checking import find_problems
from tests.support.processes import eventually, serve, session, wait_for_jobs
from tests.support.stores import assert_same_map, by_id, clean_build, roads_apart

VICTIMS = ("worker", "everything", "server", "pool")
DRIVES_A_ROAD = 4
KINDS = {layer.kind for layer in MAP_LAYERS}


class Traffic:
    """A fleet that sends each drive until it is acknowledged, and a reader that notes every revision it sees."""

    def __init__(self):
        self.url = None
        self.waiting = []
        self.acknowledged = {}
        self.seen = {}
        self.faults = []
        self.reads = 0
        self.stopping = threading.Event()
        self.threads = [threading.Thread(target=self._repeat, args=[each]) for each in (self._send, self._read)]

    def _repeat(self, action):
        http = session()
        while not self.stopping.wait(0.04):
            try:
                with suppress(requests.ConnectionError, requests.exceptions.ChunkedEncodingError):
                    action(http)
            except Exception as error:
                self.faults.append(repr(error))

    def _send(self, http):
        if self.waiting:
            answer = http.post(f"{self.url}/api/drives", data=self.waiting[0])
            assert answer.status_code in (200, 202), answer.text
            self.acknowledged[answer.json()["id"]] = self.waiting.pop(0)

    def _read(self, http):
        snapshot = http.get(f"{self.url}/api/map.geojson").json()
        self.reads += 1
        assert self.seen.setdefault(snapshot["revision"], by_id(snapshot)) == by_id(snapshot)
        acknowledged = len(self.acknowledged)
        vehicles = http.get(f"{self.url}/api/vehicles").json()["vehicles"]
        assert sum(vehicle["drives"] for vehicle in vehicles) >= acknowledged


def _kill(server, victim):
    """Returns the victim: if the one asked for is not running just now, everything goes."""
    with suppress(psutil.NoSuchProcess, IndexError):
        root = psutil.Process(server.popen.pid)
        family = root.children(recursive=True)
        if victim == "worker":
            root.children()[0].kill()
            return victim
        if victim == "pool":
            [child for child in family if "spawn_main" in " ".join(child.cmdline())][0].kill()  # noqa: RUF015
            return victim
        if victim == "server":
            root.kill()
            server.popen.wait()
            eventually(lambda: not any(map(_alive, family)))  # no orphan stays behind
            return victim
    server.kill()
    return "everything"


def _running(url):
    return session().get(f"{url}/api/jobs?state=running").json()["jobs"]


def _about_to_publish(url):
    stitching = any((job["progress"] or {}).get("stage") == "stitch" for job in _running(url))
    return stitching or not session().get(f"{url}/api/status").json()["pending_jobs"]


def _alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def kill_repeatedly(path, kills, seed=0, longest_wait_s=2.5):
    """Asserts that nothing was lost or seen in part. Returns counts."""
    rng = random.Random(seed)
    traffic = Traffic()
    counts = Counter()
    roads = roads_apart(kills // 2 + 1, DRIVES_A_ROAD).values()
    unsent = [drive for road in roads for drive in road]
    server = serve(path, "--processes", 1)
    traffic.url = server.url
    try:
        for thread in traffic.threads:
            thread.start()
        for number in range(kills):
            traffic.waiting.append(unsent.pop(0))
            # Time alone would seldom hit the short end of a job, where it publishes.
            if number % 3 == 2:
                eventually(lambda: _about_to_publish(traffic.url))
            else:
                time.sleep(rng.uniform(0, longest_wait_s))
            traffic.waiting.append(unsent.pop(0))
            time.sleep(rng.uniform(0, 0.15))
            counts["kills while a job ran"] += bool(_running(traffic.url))
            counts["kills with an upload unanswered"] += bool(traffic.waiting)
            counts[f"kills of {_kill(server, VICTIMS[number % len(VICTIMS)])}"] += 1
            if server.popen.poll() is not None:
                server.__exit__()
                server = serve(path, "--processes", 1)
                traffic.url = server.url
        eventually(lambda: not traffic.waiting)
        wait_for_jobs(traffic.url, timeout_s=600)
        traffic._read(session())
        jobs = session().get(f"{traffic.url}/api/jobs?limit=1000").json()["jobs"]
    finally:
        traffic.stopping.set()
        for thread in traffic.threads:
            thread.join()
        server.__exit__()

    assert traffic.faults == []
    assert {job["drive"]: job["state"] for job in jobs} == dict.fromkeys(traffic.acknowledged, "done")
    assert find_problems(path) == []
    assert {feature["properties"]["kind"] for feature in traffic.seen[max(traffic.seen)].values()} == KINDS
    # Each revision that the reader saw, the last included, is the clean build of the drives whose jobs had ended.
    for revision, features in traffic.seen.items():
        fused = {traffic.acknowledged[job["drive"]] for job in jobs if job["revision"] <= revision}
        builds = [clean_build(*(drive for drive in road if drive in fused)) for road in roads]
        assert_same_map(features, {id: feature for build in builds for id, feature in build.items()})
    resumed = sum(job["attempts"] > 1 for job in jobs)
    return dict(counts) | {
        "drives acknowledged, and found": len(traffic.acknowledged),
        "jobs resumed": resumed,
        "reads of the map": traffic.reads,
        "revisions seen, each equal to a clean build": len(traffic.seen),
    }
