"""A small drive written out by rule, so that no change to the simulator can alter it."""

import json

from b2fmap.formats import parse_drive


def document(lon=11.25, lat=47.5):
    """Twenty seconds due north at 22 m/s."""

    def place(seconds, east=0.0, up=0.0):
        return [round(lon + east * 1e-5, 8), round(lat + seconds * 2e-4, 8), 612.25 + up]

    return {
        "format": "b2f-drive/1",
        "id": "Bus 12/Süd",
        "vehicle": "Käfer",
        "started": "2027-03-09T14:05:00.250000Z",
        "poses": {
            "t": [float(t) for t in range(21)],
            "position": [place(t) for t in range(21)],
            "quaternion_wxyz": [[0.70710678, 0, 0, 0.70710678] for _ in range(21)],
            "sigma": [None if 8 <= t < 11 else [1.2, 2.5] for t in range(21)],
        },
        "lines": [
            {
                "type": "solid_dashed",
                "t": [1.0, 3.5],
                "control_points": [place(0.75 + i / 2, 2.345, i / 8) for i in range(7)],
                "covariances": [[0.01 + i / 100, 0.02, 0.001, 0.2, -0.003, 0.02] for i in range(7)],
            },
            {"type": "curbstone", "control_points": [place(5 + i, -2.5) for i in range(3)]},
        ],
        "signs": [
            {"type": "give_way", "t": 6.25, "position": place(6.25, 7, 2), "covariance": [0.06, 0, 0, 0.3, 0, 0.04]},
            {"type": "Ortstafel Mühlau", "position": place(15, 7, 2.5)},
        ],
    }


def changed(path, value):
    """The document with the value at a path like `lines.0.type` replaced, or removed if it is `...`."""
    whole = parent = document()
    *steps, last = [int(step) if step.isdigit() else step for step in path.split(".")]
    for step in steps:
        parent = parent[step]
    if value is ...:
        del parent[last]
    else:
        parent[last] = value
    return whole


def parse(values, **options):
    return parse_drive(json.dumps(values).encode(), **options)
