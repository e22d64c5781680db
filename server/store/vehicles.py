"""The fleet: drives summed up by vehicle."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from sqlite_utils import Database

from b2fmap.pipeline.reports import REASONS, drive_report
from b2fmap.pipeline.results import DriveFit, Finding
from b2fmap.server.store.database import column, count
from b2fmap.server.store.drives import report_rows
from b2fmap.server.store.shortlists import Shortlists

ASSESSED_DRIVES = 100  # a vehicle's latest; older ones may predate a repair, and would make the list slow


def count_vehicles(db: Database, condition: str, parameters: Sequence[object]) -> int:
    return count(db, f"(SELECT DISTINCT vehicle, owner FROM drives WHERE {condition})", parameters)


def describe_vehicles(
    db: Database, condition: str, parameters: Sequence[object], limit: int, offset: int
) -> list[dict[str, Any]]:
    """By name. Each owner's use of a name is a vehicle, and an owner's drives that name none are one more."""
    vehicles = list(
        db.query(
            "SELECT vehicle, owner, count(*) AS drives, round(sum(length_m), 1) AS length_m,"
            f" min(started) AS first_started, max(started) AS last_started FROM drives WHERE {condition}"
            " GROUP BY vehicle, owner ORDER BY vehicle NULLS LAST, owner LIMIT ? OFFSET ?",
            [*parameters, limit, offset],
        )
    )
    shortlists = Shortlists()
    for vehicle in vehicles:
        latest = column(
            db,
            f"SELECT number FROM drives JOIN jobs ON jobs.id = job WHERE {condition} AND vehicle IS ? AND owner IS ?"
            " AND state IN ('done', 'failed') ORDER BY number DESC LIMIT ?",
            [*parameters, vehicle["vehicle"], vehicle["owner"], ASSESSED_DRIVES],
        )
        vehicle |= _assessment(db, latest, shortlists, one_vehicle=vehicle["vehicle"] is not None)
    return vehicles


def _assessment(db: Database, numbers: list[int], shortlists: Shortlists, one_vehicle: bool) -> dict[str, Any]:
    fits: list[DriveFit] = []
    by_reason: dict[str, list[Finding]] = defaultdict(list)
    for number in numbers:
        drive_fits, findings = report_rows(db, number, shortlists)
        fits += drive_fits
        for finding in findings:
            by_reason[finding.reason].append(finding)
    report = drive_report(fits, [])
    return {
        "assessed_drives": len(numbers),
        **{name: report[name] for name in ("used_m", "registered_m")},
        "calibration": {
            "lateral_scale": report["lateral_scale"] if one_vehicle else None,
            **{name: report[name] for name in ("shift_m", "relative_error_m")},
        },
        "findings": sorted(map(_summed, by_reason.values()), key=lambda each: (-each["drives"], each["reason"])),
    }


def _summed(findings: list[Finding]) -> dict[str, Any]:
    """Findings of one reason, the latest drive's first."""
    latest = findings[0]
    return {
        "reason": latest.reason,
        "detail": REASONS.get(latest.reason, latest.detail),
        "drives": len({finding.drive for finding in findings}),
        "length_m": round(sum(finding.length_m for finding in findings)),
        "latest_drive": latest.drive,
    }
