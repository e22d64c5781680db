"""The JSON schemas of drives, jobs and the service, for the OpenAPI description."""

from b2fmap.server.rights import RIGHTS
from b2fmap.server.store.queue import STATES
from b2fmap.server.web.openapi_parts import (
    ANY_OBJECT,
    BOX,
    COUNT,
    COVARIANCE,
    DATE,
    FLAG,
    NUMBER,
    POSITION,
    SPLINE,
    TEXT,
    Schema,
    array,
    nullable,
    record,
    ref,
)

STATE: Schema = {"type": "string", "enum": list(STATES)}
_EXAMPLE_LINE = [[5.101, 52.06102, 44.0], [5.1011, 52.06102, 44.0], [5.1012, 52.06102, 44.0]]
_EXAMPLE_DRIVE = {
    "format": "b2f-drive/1",
    "id": "van3-0412",
    "started": "2026-04-12T07:30:00Z",
    "poses": {"t": [0, 1], "position": [[5.101, 52.061, 44.0], [5.1012, 52.061, 44.0]]},
    "lines": [{"type": "solid", "control_points": _EXAMPLE_LINE}],
}

SCHEMAS: dict[str, Schema] = {
    "Problem": record({"field": TEXT}, type=TEXT, title=TEXT, status=COUNT, detail=TEXT),
    "Upload": record(
        {
            "vehicle": TEXT,
            "signs": array(record({"type": TEXT, "t": NUMBER, "covariance": COVARIANCE}, position=POSITION)),
        },
        format={"type": "string", "enum": ["b2f-drive/1"]},
        id=TEXT,
        started=DATE,
        poses=record(
            {"quaternion_wxyz": array(array(NUMBER, 4, 4)), "sigma": array(nullable(array(NUMBER, 2, 2)))},
            t=array(NUMBER, 2),
            position=array(POSITION, 2),
        ),
        lines=array(
            record(
                {"type": TEXT, "t": array(NUMBER, 2, 2), "covariances": SPLINE["covariances"]},
                control_points=SPLINE["control_points"],
            )
        ),
    )
    | {"example": _EXAMPLE_DRIVE},
    "Receipt": record({"state": STATE}, id=TEXT, job=COUNT),
    "Drive": record(
        {"owner": nullable(TEXT), "report": nullable(ANY_OBJECT), "failed_in": array(record(bbox=BOX, error=TEXT))},
        id=TEXT,
        vehicle=nullable(TEXT),
        started=DATE,
        received=DATE,
        state=STATE,
        job=COUNT,
        error=nullable(TEXT),
        bbox=BOX,
        duration_s=NUMBER,
        length_m=NUMBER,
        **dict.fromkeys(("poses", "lines", "signs", "bytes"), COUNT),
    ),
    "Drives": record(total=COUNT, next=nullable(TEXT), drives=array(ref("Drive"))),
    "Deleted": record(deleted=COUNT, drives=array(TEXT), job=nullable(COUNT)),
    "Vehicle": record(
        {"owner": nullable(TEXT)},
        vehicle=nullable(TEXT),
        length_m=NUMBER,
        first_started=DATE,
        last_started=DATE,
        **dict.fromkeys(("drives", "assessed_drives", "used_m", "registered_m"), COUNT),
        calibration=record(**dict.fromkeys(("lateral_scale", "shift_m", "relative_error_m"), nullable(NUMBER))),
        findings=array(record(reason=TEXT, detail=TEXT, drives=COUNT, length_m=COUNT, latest_drive=TEXT)),
    ),
    "Vehicles": record(total=COUNT, next=nullable(TEXT), vehicles=array(ref("Vehicle"))),
    "Job": record(
        id=COUNT,
        kind=TEXT,
        state=STATE,
        drive=nullable(TEXT),
        attempts=COUNT,
        error=nullable(TEXT),
        created=DATE,
        started=nullable(DATE),
        finished=nullable(DATE),
        revision=nullable(COUNT),
        progress=nullable(record(stage=TEXT, done=COUNT, total=COUNT)),
    ),
    "Jobs": record(total=COUNT, next=nullable(TEXT), jobs=array(ref("Job"))),
    "Status": record(**dict.fromkeys(("revision", "drives", "pending_jobs", "failed_jobs", "workers"), COUNT)),
    "Config": record(
        version=TEXT,
        token_needed=FLAG,
        private=FLAG,
        rights=array({"type": "string", "enum": list(RIGHTS)}),
        max_upload_bytes=COUNT,
        basemap=nullable(record(url=TEXT, attribution=TEXT)),
    ),
}
