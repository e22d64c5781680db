"""What `b2fmap inspect` says and draws of a trip."""

from pathlib import Path
from typing import Any

import numpy as np

from b2fmap.arrays import Floats, arc_length, interpolate, left_of, unit
from b2fmap.errors import InputError
from b2fmap.geometry.geodesy import LocalFrame
from b2fmap.importers.channels import Channel, Markings, needs_extra
from b2fmap.importers.times import iso
from b2fmap.importers.trip import Trip

_GAP_STEPS = 5  # a pause of this many usual steps is a gap...
_SHORTEST_GAP_S = 1.0  # ...if it also lasts this long
_HEADING_S = 1.0  # the plot takes the heading from the fixes this long before and after
_NEAR_M = 20.0  # the plot shows the points of a line up to here
_MOST_DRAWN = 50_000  # lines


def summary(trip: Trip) -> dict[str, Any]:
    """JSON values."""
    fixes = trip.fixes
    points = LocalFrame(fixes.position[0]).to_local(fixes.position)
    return {
        "id": trip.id,
        "started": iso(fixes.t[0]),
        "duration_s": round(float(np.ptp(fixes.t)), 3),
        "length_m": round(float(arc_length(points[:, :2])[-1]), 1),
        "first_position": fixes.position[0].round(7).tolist(),
        "files": trip.files,
        "channels": {channel.kind: _channel(channel, fixes.t[0]) for channel in trip.channels},
        "left_out": trip.left_out,
    }


def _channel(channel: Channel, started_s: float) -> dict[str, Any]:
    t = np.unique(channel.t) - started_s
    steps = np.diff(t)
    usual_s = float(np.median(steps)) if len(steps) else np.inf
    gaps = np.flatnonzero(steps > max(_GAP_STEPS * usual_s, _SHORTEST_GAP_S))
    return {
        "from": channel.name,
        "count": len(t),
        "rate_hz": round(1 / usual_s, 2),
        "span_s": t[[0, -1]].round(3).tolist() if len(t) else [0, 0],
        "gaps": [{"at_s": round(float(t[row]), 3), "length_s": round(float(steps[row]), 3)} for row in gaps],
        "skipped": dict(+channel.skipped),
        "notes": channel.notes,
    }


def as_text(found: dict[str, Any]) -> str:
    lon, lat, height = found["first_position"]
    formats = list(found["files"].values())
    lines = [
        f"trip {found['id']}",
        f"  {found['length_m'] / 1000:.2f} km in {found['duration_s']:.0f} s from {found['started']}",
        f"  starts at longitude {lon:.5f}, latitude {lat:.5f}, height {height:.1f} m",
        "  files: " + ", ".join(f"{formats.count(name)} {name}" for name in dict.fromkeys(formats)),
    ]
    for kind, channel in found["channels"].items():
        start, end = channel["span_s"]
        gaps = [gap["length_s"] for gap in channel["gaps"]]
        pauses = f"{len(gaps)} gaps, the longest {max(gaps):.1f} s" if gaps else "no gaps"
        lines.append(f"{kind}: {channel['from']}")
        lines.append(f"  {channel['count']} at {channel['rate_hz']:g} Hz, from {start:.1f} to {end:.1f} s, {pauses}")
        lines += [f"  skipped {count} with {reason}" for reason, count in channel["skipped"].items()]
        lines += [f"  {note}" for note in channel["notes"]]
    if "lanes" not in found["channels"]:
        lines.append("lanes: none found, so its drive will have poses alone")
    if found["left_out"]:
        lines += ["left out:", *(f"  {entry}" for entry in found["left_out"])]
    return "\n".join(lines)


def plot(trip: Trip, path: Path) -> None:
    """The fixes with the lines beside them from above, and the lines' offsets over time."""
    with needs_extra("the plot", "plot"):
        from matplotlib.figure import Figure

    fixes = trip.fixes
    track = LocalFrame(fixes.position[0]).to_local(fixes.position)[:, :2]
    figure = Figure(figsize=(13, 6.5), layout="constrained")
    above, offsets = figure.subplots(1, 2)
    above.plot(*track.T, ".-", color="tab:red", markersize=2, linewidth=0.6, label="fixes")
    above.plot(*track[0], "o", color="tab:red", label="start")
    above.set(title=trip.id, xlabel="metres east", ylabel="metres north")
    above.set_aspect("equal", "datalim")
    offsets.set(title="no lanes were found", xlabel="seconds", ylabel="metres to the left of the vehicle")
    if trip.markings is not None and any(map(len, trip.markings.points)):
        t, x, y, confidence = _near_points(trip.markings)
        forward = unit(interpolate(t + _HEADING_S, fixes.t, track) - interpolate(t - _HEADING_S, fixes.t, track))
        places = interpolate(t, fixes.t, track) + x[:, None] * forward + y[:, None] * left_of(forward)
        style = {"c": confidence, "vmin": 0, "vmax": 1, "cmap": "viridis_r", "linewidths": 0}
        above.scatter(*places.T, s=2, label="lines", **style)
        nearest = np.diff(x, prepend=np.inf) <= 0
        style["c"] = confidence[nearest]
        figure.colorbar(offsets.scatter(t[nearest] - fixes.t[0], y[nearest], s=6, **style), label="confidence")
        offsets.set_title("each line's nearest point")
    above.legend()
    try:
        figure.savefig(path, dpi=110)
    except ValueError as error:
        raise InputError(str(path), str(error)) from None


def _near_points(markings: Markings) -> Floats:
    """Rows of time, x, y and confidence, (4, n), with each line's points in order of x."""
    rows = np.flatnonzero([len(points) for points in markings.points])
    parts = []
    for row in rows[:: len(rows) // _MOST_DRAWN + 1]:
        x, y, _ = markings.points[row][np.argsort(markings.points[row][:, 0])].T
        near = x <= max(_NEAR_M, x[0])
        parts.append(
            np.broadcast_arrays(markings.t[row], x[near], y[near], np.nan_to_num(markings.confidence[row], nan=1))
        )
    return np.hstack(parts)
