"""Routes that show and start jobs."""

import json
from typing import Any

from flask import Blueprint, Response, request
from sqlite_utils import Database
from werkzeug.exceptions import NotFound

from b2fmap.errors import InputError
from b2fmap.server.boxes import parse_box
from b2fmap.server.store import queue
from b2fmap.server.store.database import count
from b2fmap.server.store.drives import queue_region
from b2fmap.server.web.access import caller, needs
from b2fmap.server.web.parameters import choice, page
from b2fmap.server.web.responses import json_response
from b2fmap.server.web.site import site

routes = Blueprint("jobs", __name__)

_MAX_REQUEST_BYTES = 10_000  # for a JSON object with four numbers
_WITHHELD = "an attempt failed; the cause names a place, so only the drive's owner or an admin is shown it"


def _jobs(db: Database, condition: str, parameters: list[object], limit: int = 1) -> list[dict[str, Any]]:
    jobs = queue.describe_jobs(db, condition, parameters, limit)
    for job in jobs:
        if not caller().sees_drives_of(job.pop("owner")):
            job["drive"] = None
            job["error"] = job["error"] and _WITHHELD
    return jobs


@routes.get("/api/jobs")
@needs("read")
def list_jobs() -> Response:
    limit, before = page()
    state = choice("state", queue.STATES)
    condition = "state = ?" if state else "1"
    parameters = [state] if state else []
    with site().store.read() as db:
        jobs = _jobs(db, f"{condition} AND jobs.id < ?", [*parameters, before], limit + 1)
        total = count(db, f"jobs WHERE {condition}", parameters)
    more = len(jobs) > limit
    following = site().url("/api/jobs", state=state, limit=limit, before=jobs[limit - 1]["id"]) if more else None
    return json_response({"total": total, "next": following, "jobs": jobs[:limit]})


@routes.get("/api/jobs/<b2fmap_number:id>")
@needs("read")
def show_job(id: int) -> Response:
    with site().store.read() as db:
        jobs = _jobs(db, "jobs.id = ?", [id])
    if not jobs:
        raise NotFound(f"there is no job {id}")
    return json_response(jobs[0])


@routes.post("/api/jobs")
@needs("admin")
def start_job() -> Response:
    request.max_content_length = _MAX_REQUEST_BYTES
    try:
        given = json.loads(request.get_data())["bbox"]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise InputError("bbox", 'send JSON of the form {"bbox": [west, south, east, north]}') from None
    box = parse_box(given)
    with site().store.write() as db:
        (job,) = _jobs(db, "jobs.id = ?", [queue_region(db, box)])
    return json_response(job, 202, location=f"/api/jobs/{job['id']}")
