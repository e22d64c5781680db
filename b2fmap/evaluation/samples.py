"""Lines cut into short pieces of known length, which is what an evaluation counts."""

from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, Ints, Mask, Table, arc_length, interpolate, unit
from b2fmap.drive import LINE_TYPES
from b2fmap.errors import InputError, LimitError
from b2fmap.evaluation.layers import is_wanted
from b2fmap.formats.fields import read_line_type
from b2fmap.geometry.geodesy import to_ecef

_MOST_SAMPLES = 40_000_000  # 20,000 km of line, and some 5 GB


@dataclass(frozen=True, eq=False)
class Samples(Table):
    points: Floats  # (n, 3) Earth-centred, dropped on to the ellipsoid so that heights do not disturb distances
    tangents: Floats  # (n, 3)
    heights_m: Floats  # NaN if the layer has none
    lengths_m: Floats
    types: Ints  # index into LINE_TYPES, or −1 if not known
    sigmas_m: Floats  # NaN if not stated
    wanted: Mask

    @cached_property
    def tree(self) -> cKDTree:
        return cKDTree(self.points)


def on_ellipsoid(lon_lat: Floats) -> Floats:
    """Earth-centred points (n, 3) at a height of zero."""
    return to_ecef(np.column_stack([lon_lat, np.zeros(len(lon_lat))]))


def sample_lines(table: gpd.GeoDataFrame, step_m: float, field: str) -> Samples:
    """Samples of the lane lines in a table that `layers.feature_table` made."""
    table = table[table["kind"] == "lane_line"]
    positions, owner = shapely.get_coordinates(table.geometry.values, include_z=True, return_index=True)
    lon_lat, heights_m = np.split(positions, [2], axis=1)
    if not np.nan_to_num(heights_m).any():
        heights_m = np.full_like(heights_m, np.nan)
    points = on_ellipsoid(lon_lat)

    # All lines are laid end to end, so that one interpolation samples them all.
    along = arc_length(points)
    lines = np.arange(len(table))
    starts = along[np.searchsorted(owner, lines)]
    line_lengths_m = along[np.searchsorted(owner, lines, side="right") - 1] - starts
    counts = np.ceil(line_lengths_m / step_m).astype(np.intp)
    if counts.sum() > _MOST_SAMPLES:
        problem = (
            f"{line_lengths_m.sum() / 1000:,.0f} km of line are over the limit of {_MOST_SAMPLES * step_m / 1000:,.0f}"
        )
        raise LimitError(field, f"{problem}; check its coordinate reference system, or cut out a region")
    line = np.repeat(lines, counts)
    lengths_m = line_lengths_m[line] / counts[line]
    place_in_line = np.arange(len(line)) - (np.cumsum(counts) - counts)[line]
    middles = starts[line] + (place_in_line + 0.5) * lengths_m

    def sampled(values: Floats, at: Floats) -> Floats:
        return interpolate(at, along, values) if len(line) else values[:0]

    return Samples(
        points=sampled(points, middles),
        tangents=unit(sampled(points, middles + lengths_m / 2) - sampled(points, middles - lengths_m / 2)),
        heights_m=sampled(heights_m, middles).ravel(),
        lengths_m=lengths_m,
        types=np.array([_type_code(name) for name in table["type"]], int)[line],
        sigmas_m=pd.to_numeric(table["sigma_m"], errors="coerce").to_numpy(float)[line],
        wanted=is_wanted(table)[line],
    )


def _type_code(name: object) -> int:
    try:
        known = read_line_type(name, "type")
    except InputError:
        return -1  # a survey may use `type` for something else
    return -1 if known == "unknown" else LINE_TYPES.index(known)
