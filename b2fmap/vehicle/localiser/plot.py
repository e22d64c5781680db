"""A picture of a localised trip: its track on the map, and its uncertainty and lane over time. Needs matplotlib."""

import io
from collections.abc import Sequence

import numpy as np

from b2fmap.arrays import Floats, arc_length
from b2fmap.formats.patches import Patch
from b2fmap.vehicle.localiser.pose import MapPose
from b2fmap.vehicle.localiser.surroundings import Plane, Surroundings

_ELLIPSES = 40
_CLOSE_UP_M = 35.0  # half its width


def plot_trip(name: str, poses: Sequence[MapPose], patches: Sequence[Patch]) -> bytes:
    """A PNG."""
    from matplotlib.collections import EllipseCollection, LineCollection
    from matplotlib.figure import Figure

    def column(field: str) -> Floats:
        return np.array([getattr(pose, field) for pose in poses], float)

    middle = poses[len(poses) // 2]
    plane = Plane(middle.lon, middle.lat)
    around = Surroundings(patches, plane)
    track = plane.to_points(np.column_stack([column("lon"), column("lat")]))
    probability = column("lane_probability")
    sideways_m = column("sigma_sideways_m")
    along_m = column("sigma_along_m")
    angles = 90 - np.nan_to_num(column("heading_deg"))
    driven_m = arc_length(track)

    figure = Figure(figsize=(13, 8), layout="constrained")
    axes = figure.subplot_mosaic([["trip", "close"], ["trip", "close"], ["trip", "sigma"], ["trip", "lane"]])
    east, north = track.T
    for key, spacing_m in (("trip", max(driven_m[-1] / _ELLIPSES, 1)), ("close", _CLOSE_UP_M / 5)):
        place = axes[key]
        place.add_collection(LineCollection(list(around.lines.ends), colors="0.5", linewidths=0.6))
        place.plot(*around.landmarks.point.T, "^", color="0.3", markersize=4, label="signs and junction features")
        place.plot(*track[np.isnan(probability)].T, ".", color="crimson", markersize=3, label="in no lane")
        dots = place.scatter(east, north, c=probability, s=5, vmin=0, vmax=1, cmap="cividis_r", zorder=3)
        rows = np.unique(driven_m // spacing_m, return_index=True)[1]
        sizes = 4 * along_m[rows], 4 * sideways_m[rows], angles[rows]
        ellipses = EllipseCollection(*sizes, units="xy", offsets=track[rows], offset_transform=place.transData)
        ellipses.set(color="tab:orange", alpha=0.5, zorder=4)
        place.add_collection(ellipses)
        place.set(xlabel="east (m)", ylabel="north (m)")
    axes["trip"].set_aspect("equal", adjustable="datalim")
    axes["trip"].set_title(name, parse_math=False)
    axes["trip"].legend(loc="upper right")
    figure.colorbar(dots, ax=axes["trip"], label="lane probability", location="bottom", shrink=0.6)
    axes["close"].set(xlim=(-_CLOSE_UP_M, _CLOSE_UP_M), ylim=(-_CLOSE_UP_M, _CLOSE_UP_M), aspect="equal")
    axes["close"].set_title("halfway, with ellipses of two sigmas")

    t = column("t")
    axes["sigma"].semilogy(t, sideways_m, label="sideways")
    axes["sigma"].semilogy(t, along_m, label="along")
    axes["sigma"].set(ylabel="sigma (m)")
    axes["sigma"].legend(loc="upper right", ncols=2)
    axes["lane"].plot(t, probability, label="lane probability")
    axes["lane"].plot(t, column("offset_m"), label="offset to the left (m)")
    axes["lane"].set(xlabel="time (s)")
    axes["lane"].sharex(axes["sigma"])
    axes["lane"].legend(loc="center right", ncols=2)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    return picture.getvalue()
