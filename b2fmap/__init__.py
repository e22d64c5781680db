"""Crowd-sourced lane maps by Bayesian B-spline fusion.

The public interface is what `b2fmap`, `b2fmap.importers`, `b2fmap.server` and `b2fmap.vehicle` list in
`__all__`. Every other module may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from b2fmap.errors import B2FMapError, InputError, LimitError

if TYPE_CHECKING:
    from b2fmap.drive import Crosswalk, Drive, Line, Poses, Sign, StopLine, TrafficLight
    from b2fmap.evaluation import evaluate
    from b2fmap.formats import parse_drive, read_drive, write_drive
    from b2fmap.pipeline.build import build_map

__all__ = [
    "B2FMapError",
    "Crosswalk",
    "Drive",
    "InputError",
    "LimitError",
    "Line",
    "Poses",
    "Sign",
    "StopLine",
    "TrafficLight",
    "build_map",
    "evaluate",
    "parse_drive",
    "read_drive",
    "write_drive",
]

# Loaded on first use, so that `b2fmap --help` and web processes do not wait for GTSAM and Numba.
_HOMES = {
    **dict.fromkeys(["Crosswalk", "Drive", "Line", "Poses", "Sign", "StopLine", "TrafficLight"], "b2fmap.drive"),
    **dict.fromkeys(["parse_drive", "read_drive", "write_drive"], "b2fmap.formats"),
    "evaluate": "b2fmap.evaluation",
    "build_map": "b2fmap.pipeline.build",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'b2fmap' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
