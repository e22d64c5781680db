"""Telling each drive's owner where it did not fit, and why."""

from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from b2fmap.arrays import Mask, groups
from b2fmap.geometry.grid import WorkTile, tile_keys
from b2fmap.pipeline.results import DriveFit, Finding, bbox_of
from b2fmap.scene.stations import STATION_STEP_M
from b2fmap.scene.tables import Scene, Tracks, label_runs

REASONS = {
    "duplicate": "Left out: it repeats the recording of another drive.",
    "surplus": "Left out of the shape, as enough other drives cover this lane. It may still count in the position.",
    "height_offset": "Its heights are far from the other drives' and were shifted. They may be above sea level.",
    "large_shift": "Its position was off by more than three of its sigmas, and was corrected.",
    "misfit": "Left out: the other drives contradict most of the lines that it saw.",
    "poor_fit": "Weighted down: its lines lie further from the other drives' than its covariances allow.",
    "wrong_clock": "Its date cannot be right, so it has no say in when the road changed.",
    "understated_sigma": "Weighted down: it lies much further from the other vehicles than its stated sigma allows.",
    "wide_or_narrow_camera": "Corrected: its camera sees lanes clearly wider or narrower than other vehicles do.",
    "blind_detector": "It misses the signs that other vehicles see, so its passing says nothing against a sign.",
    "lane_uncertain": "The evidence does not settle which lane it was in. Its lines are marked as uncertain.",
    "outdated": "Left out where newer drives have looked: the road has changed since.",
}
SAME_FINDING_S = 5.0  # findings of neighbouring tiles this close in time are one


def stations_inside(tile: WorkTile, tracks: Tracks) -> Mask:
    return tile_keys(tile.frame().to_geodetic(tracks.points)) == tile.key


def findings(tile: WorkTile, scene: Scene, **stations_by_reason: Mask) -> tuple[Finding, ...]:
    """One finding for each stretch of the marked stations inside the tile."""
    inside = stations_inside(tile, scene.tracks)
    found = []
    for reason, stations in stations_by_reason.items():
        marked = scene.tracks[stations & inside]
        for rows in groups(label_runs(marked.drive, marked.number)):
            bbox = bbox_of(tile.frame().to_geodetic(marked.points[rows]))
            drive, t = scene.drives[marked.drive[rows[0]]], (float(marked.t[rows[0]]), float(marked.t[rows[-1]]))
            found.append(Finding(drive, reason, REASONS[reason], t, bbox, len(rows) * STATION_STEP_M))
    return tuple(found)


def _merged(all_findings: Iterable[Finding]) -> list[Finding]:
    merged: list[Finding] = []
    for finding in sorted(all_findings, key=lambda f: (f.reason, f.t)):
        if merged and merged[-1].reason == finding.reason and finding.t[0] - merged[-1].t[1] < SAME_FINDING_S:
            last = merged.pop()
            bbox = bbox_of(np.reshape([last.bbox, finding.bbox], (4, 2)))
            t = (last.t[0], max(last.t[1], finding.t[1]))
            finding = replace(last, t=t, bbox=bbox, length_m=last.length_m + finding.length_m)
        merged.append(finding)
    return sorted(merged, key=lambda f: (f.t, f.reason))


def _mean(fits: list[DriveFit], figure: str, over: str) -> float | None:
    """A figure's mean over the tiles, each counting by a length."""
    lengths_m = [getattr(fit, over) for fit in fits]
    if not any(lengths_m):
        return None
    return round(float(np.average([getattr(fit, figure) for fit in fits], weights=lengths_m)), 3)


def drive_report(all_fits: Iterable[DriveFit], all_findings: Iterable[Finding]) -> dict[str, Any]:
    """One drive's alignment report, ready for JSON, from its rows of all tiles."""
    fits = list(all_fits)
    return {
        "used_m": round(sum(fit.used_m for fit in fits)),
        "registered_m": round(sum(fit.registered_m for fit in fits)),
        "shift_m": _mean(fits, "shift_m", over="used_m"),
        "compared_m": round(sum(fit.compared_m for fit in fits)),
        "relative_error_m": _mean(fits, "relative_error_m", over="compared_m"),
        "lateral_scale": _mean(fits, "lateral_scale", over="calibrated_m"),
        "findings": [
            {
                **{name: value for name, value in asdict(finding).items() if name != "drive"},
                "t": [round(t, 2) for t in finding.t],
                "bbox": [round(degrees, 7) for degrees in finding.bbox],
                "length_m": round(finding.length_m),
            }
            for finding in _merged(all_findings)
        ],
    }
