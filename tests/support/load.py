"""Uploaders and tile readers at once, against gunicorn with several processes and two workers."""

import itertools
import json
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from b2fmap import parse_drive
from b2fmap.formats.patches import keys_near
from tests.support.processes import Process, gunicorn, run, session, wait_for_jobs
from tests.support.stores import assert_same_map, by_id, clean_build, roads_apart, tile_of

CLIENTS = 16
OTHER_ROUTES = ("/api/vehicles", "/api/drives?vehicle=road0+a", "/ogc/collections/stop_lines/items", "/health")


def load_gunicorn(path, roads, drives_a_road, processes=3, pause_s=0.0):
    """Asserts that no request failed and that the map is right. Returns counts and times."""
    by_origin = roads_apart(roads, drives_a_road)
    fleets = list(by_origin.values())
    on_the_roads = [(lon + 0.0005, lat) for lon, lat, _ in by_origin]
    drives = [drive for turn in zip(*fleets) for drive in turn]
    statuses = []
    tile_s = []
    done = threading.Event()
    worker = "b2fmap", "worker", "--db", path, "--processes", 1
    # All of them start on a store that does not exist yet.
    with gunicorn(path, processes, "--threads", 4) as server, Process(*worker) as one, Process(*worker) as two:
        token = run("b2fmap", "token", "create", "fleet", "--db", path, "--right", "admin").stdout.strip()
        url = server.url

        def upload(number):
            http = session(token)
            # Every drive is sent by two clients, as after a lost answer.
            for drive in drives[number // 2 :: CLIENTS // 2]:
                statuses.append(("upload", http.post(f"{url}/api/drives", data=drive).status_code))
                time.sleep(pause_s)

        def read(number):
            http = session()
            rng = random.Random(number)
            while not done.wait(0.05):
                xyz = tile_of(rng.choice(on_the_roads), rng.randint(10, 20))
                started = time.perf_counter()
                statuses.append(("tile", http.get(url + "/tiles/{}/{}/{}.mvt".format(*xyz)).status_code))
                tile_s.append(time.perf_counter() - started)

        def look_around():
            http = session(token)
            patches = ["/api/patches/{}/{}".format(*key) for lon, lat in on_the_roads for key in keys_near(lon, lat, 0)]
            for route in itertools.cycle([*OTHER_ROUTES, *patches]):
                statuses.append(("other", http.get(url + route).status_code))
                if done.wait(0.05):
                    break

        # The readers should find tiles, and see them change.
        for road in fleets:
            statuses.append(("upload", session(token).post(f"{url}/api/drives", data=road[0]).status_code))
        wait_for_jobs(url)
        with ThreadPoolExecutor(2 * CLIENTS + 1) as pool:
            readers = [pool.submit(read, number) for number in range(CLIENTS)] + [pool.submit(look_around)]
            try:
                list(pool.map(upload, range(CLIENTS)))
                deleted = session(token).delete(f"{url}/api/drives", params={"vehicle": "road0 b"}).json()["drives"]
                wait_for_jobs(url, timeout_s=900)
            finally:
                done.set()
        for reader in readers:
            reader.result()
        features = by_id(json.loads(session().get(f"{url}/api/map.geojson").content))
        revisions = session().get(f"{url}/api/status").json()["revision"]
        logs = server.output + one.output + two.output

    counts = Counter(statuses)
    assert counts.keys() <= {("upload", 200), ("upload", 202), ("tile", 200), ("tile", 204), ("other", 200)}, logs
    assert counts["upload", 202] == len(drives) == counts["upload", 200] - roads and counts["tile", 200]
    assert "locked" not in logs and "Traceback" not in logs and "ERROR" not in logs, logs
    kept = [[drive for drive in road if parse_drive(drive).id not in deleted] for road in fleets]
    assert len(deleted) == drives_a_road // 2
    assert_same_map(features, {id: feature for road in kept for id, feature in clean_build(*road).items()})
    times = {f"tile p{rank}, ms": round(1000 * np.percentile(tile_s, rank), 1) for rank in (50, 99)}
    return (
        {f"{kind} {status}": count for (kind, status), count in sorted(counts.items())}
        | times
        | {"revisions": revisions}
    )
