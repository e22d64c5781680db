"""Stores keep the stages' results for as long as PIPELINE_VERSION stays, so it must rise when they change."""

import json
from dataclasses import replace

from b2fmap.alignment import graph
from b2fmap.pipeline.packing import PIPELINE_VERSION
from tests.support.fingerprint import RECORD, differences, fingerprint


def test_the_stages_store_and_compute_what_this_version_did():
    record = json.loads(RECORD.read_text())
    advice = "see 'Changing a stage' in docs/contributing.md"
    assert record["version"] == PIPELINE_VERSION, advice
    assert differences(record["fields"], fingerprint()) == [], advice


def test_a_changed_threshold_shows(monkeypatch):
    monkeypatch.setattr(graph, "GRAPH", replace(graph.GRAPH, drift_m=1.2 * graph.GRAPH.drift_m))
    assert differences(json.loads(RECORD.read_text())["fields"], fingerprint())
