"""Uploaders and tile readers at once, against gunicorn with several processes and two workers."""

import json
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tests.support.processes import Process, gunicorn, run, session, wait_for_jobs
from tests.support.stores import assert_same_map, by_id, clean_build, fleet, tile_of

CLIENTS = 16


def load_gunicorn(path, roads, drives_a_road, processes=3, pause_s=0.0):
    """Asserts that no request failed and that the map is right. Returns counts and times."""
    origins = [(5.455 + k, 52.475, 40.0) for k in range(roads)]
    fleets = [fleet(drives_a_road, origin=origin, name=f"road{k}", seed=k) for k, origin in enumerate(origins)]
    on_the_roads = [(lon + 0.001, lat) for lon, lat, _ in origins]
    drives = [drive for turn in zip(*fleets) for drive in turn]
    statuses, tile_s, done = [], [], threading.Event()
    worker = "b2fmap", "worker", "--db", path, "--processes", 1
    # All of them start on a store that does not exist yet.
    with gunicorn(path, processes, "--threads", 4) as server, Process(*worker) as one, Process(*worker) as two:
        token = run("b2fmap", "token", "create", "fleet", "--db", path).stdout.strip()
        url = server.url

        def upload(number):
            http = session(token)
            # Every drive is sent by two clients, as after a lost answer.
            for drive in drives[number // 2 :: CLIENTS // 2]:
                statuses.append(("upload", http.post(f"{url}/api/drives", data=drive).status_code))
                time.sleep(pause_s)

        def read(number):
            http, rng = session(), random.Random(number)
            while not done.wait(0.05):
                xyz, started = tile_of(rng.choice(on_the_roads), rng.randint(10, 20)), time.perf_counter()
                statuses.append(("tile", http.get(url + "/tiles/{}/{}/{}.mvt".format(*xyz)).status_code))
                tile_s.append(time.perf_counter() - started)

        # The readers should find tiles, and see them change.
        for road in fleets:
            statuses.append(("upload", session(token).post(f"{url}/api/drives", data=road[0]).status_code))
        wait_for_jobs(url)
        with ThreadPoolExecutor(2 * CLIENTS) as pool:
            readers = [pool.submit(read, number) for number in range(CLIENTS)]
            try:
                list(pool.map(upload, range(CLIENTS)))
                wait_for_jobs(url, timeout_s=900)
            finally:
                done.set()
        for reader in readers:
            reader.result()
        features = by_id(json.loads(session().get(f"{url}/api/map.geojson").content))
        revisions = session().get(f"{url}/api/status").json()["revision"]
        logs = server.output + one.output + two.output

    counts = Counter(statuses)
    assert counts.keys() <= {("upload", 200), ("upload", 202), ("tile", 200), ("tile", 204)}, logs
    assert counts["upload", 202] == len(drives) == counts["upload", 200] - roads and counts["tile", 200]
    assert "locked" not in logs and "Traceback" not in logs and "ERROR" not in logs, logs
    assert_same_map(features, {id: feature for road in fleets for id, feature in clean_build(*road).items()})
    times = {f"tile p{rank}, ms": round(1000 * np.percentile(tile_s, rank), 1) for rank in (50, 99)}
    return (
        {f"{kind} {status}": count for (kind, status), count in sorted(counts.items())}
        | times
        | {"revisions": revisions}
    )
