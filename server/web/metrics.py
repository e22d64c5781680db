"""Prometheus metrics."""

import os
import time
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from b2fmap.server.jobs.slots import count_workers
from b2fmap.server.layers import MAP_LAYERS
from b2fmap.server.store import queue
from b2fmap.server.store.database import Store, column, count, revision
from b2fmap.server.store.published import count_features


class _StoreCollector(Collector):
    """Read from the store at each scrape, so every process gives the same answer."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def collect(self) -> Iterator[GaugeMetricFamily]:
        jobs = GaugeMetricFamily("b2fmap_jobs", "Jobs by state", labels=["state"])
        features = GaugeMetricFamily("b2fmap_features", "Features of the map", labels=["kind"])
        with self._store.read() as db:
            for state in queue.STATES:
                jobs.add_metric([state], queue.count_jobs(db, state))
            for layer in MAP_LAYERS:
                features.add_metric([layer.kind], count_features(db, layer))
            (oldest,) = column(db, "SELECT min(created) FROM jobs WHERE state IN ('queued', 'running')")
            (size,) = column(db, "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")
            gauges = {
                "revision": ("The map's revision", revision(db)),
                "drives": ("Stored drives", count(db, "drives")),
                "oldest_pending_job_seconds": ("Age of the oldest pending job", time.time() - oldest if oldest else 0),
                "store_bytes": ("Size of the store", size),
                "workers": ("Living workers", count_workers(self._store.path)),
            }
        yield from (jobs, features)
        yield from (GaugeMetricFamily(f"b2fmap_{name}", text, value) for name, (text, value) in gauges.items())


class Metrics:
    def __init__(self, store: Store) -> None:
        self._store = CollectorRegistry()
        self._store.register(_StoreCollector(store))
        own = self._own = CollectorRegistry()
        self.requests = Counter("b2fmap_requests", "Requests answered", ["method", "route", "status"], registry=own)
        self.seconds = Histogram("b2fmap_request_seconds", "Time until an answer starts", ["route"], registry=own)
        self.tile_cache = Counter("b2fmap_tile_cache", "Map tiles by cache result", ["result"], registry=own)

    def exposition(self) -> bytes:
        counters = self._own
        if os.environ.get("PROMETHEUS_MULTIPROC_DIR"):
            counters = CollectorRegistry()
            MultiProcessCollector(counters)
        return generate_latest(self._store) + generate_latest(counters)
