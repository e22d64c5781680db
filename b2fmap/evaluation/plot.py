"""A picture of an evaluation: where the map is wrong, and how its errors are spread. Needs the extra `plot`."""

import io
from pathlib import Path

import numpy as np

from b2fmap.errors import B2FMapError, InputError
from b2fmap.evaluation.figures import Evaluation
from b2fmap.formats.files import write_atomically
from b2fmap.geometry.geodesy import LocalFrame, to_geodetic

_SUFFIXES = (".png", ".svg", ".pdf", ".jpg")
_MOST_DOTS = 150_000  # more only make the drawing slow


def check_can_plot(path: Path) -> None:
    """Fail before the work, not after it."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(str(path), f"cannot tell the picture's format; end the name with {', '.join(_SUFFIXES)}")
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise B2FMapError("plotting needs matplotlib; install it with: pip install matplotlib") from None


def plot_evaluation(evaluation: Evaluation, path: Path) -> None:
    check_can_plot(path)
    from matplotlib.figure import Figure

    found = evaluation.comparison
    tolerance_m = evaluation.settings.tolerance_m
    frame = LocalFrame(to_geodetic(found.truth.points[len(found.truth) // 2]))
    mapped, surveyed = (frame.to_local(to_geodetic(layer.points))[:, :2] for layer in (found.map, found.truth))
    right = found.relative_m <= tolerance_m
    paired = found.relative_m <= evaluation.settings.gate_m
    missed = found.truth.wanted & (found.to_map_m > tolerance_m)
    thin = slice(None, None, len(mapped) // _MOST_DOTS + 1)
    dots = {"s": 2, "linewidths": 0, "rasterized": True}

    figure = Figure(figsize=(13, 7), layout="constrained")
    place, spread = figure.subplots(1, 2, width_ratios=(3, 1))
    errors = place.scatter(*mapped[right][thin].T, c=found.absolute_m[right][thin], vmin=0, **dots)
    place.scatter(*surveyed[missed][thin].T, color="0.6", label="surveyed, not mapped", **dots)
    place.scatter(*mapped[~right][thin].T, color="crimson", label="mapped, not surveyed", **dots)
    place.set(xlabel="east (m)", ylabel="north (m)")
    place.set_aspect("equal", adjustable="datalim")
    place.set_title(f"coverage {evaluation.coverage:.1%}, precision {evaluation.precision:.1%}")
    place.legend(loc="upper right", markerscale=5)
    figure.colorbar(errors, label="absolute error (m)")

    shares = np.linspace(0, 0.995, 200)
    for name, values, mean_m in (
        ("absolute", found.absolute_m[paired], evaluation.absolute_m),
        ("relative", found.relative_m[paired], evaluation.relative_m),
        ("lane width", found.width_error_m[~np.isnan(found.width_error_m)], evaluation.lane_width_m),
    ):
        if len(values):
            spread.plot(np.quantile(values, shares), shares, label=f"{name}, mean {mean_m:.3f} m")
    spread.set(xlabel="error (m)", ylabel="share with less", xlim=(0, None), ylim=(0, 1))
    spread.grid(alpha=0.3)
    if spread.lines:
        spread.legend(loc="lower right")
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=130)
    write_atomically(path, picture.getvalue())
