"""Lines cut into short pieces of known length, which is what an evaluation counts."""

from dataclasses import dataclass, fields
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, Ints, arc_length, interpolate, unit
from b2fmap.drive import LINE_TYPES
from b2fmap.errors import InputError, LimitError
from b2fmap.formats.fields import read_line_type
from b2fmap.geometry.geodesy import to_ecef

_MOST_SAMPLES = 40_000_000  # 20,000 km of line, and some 5 GB


@dataclass(frozen=True, eq=False)
class Samples:
    points: Floats  # (n, 3) Earth-centred, dropped on to the ellipsoid so that heights do not disturb distances
    tangents: Floats  # (n, 3)
    heights_m: Floats  # NaN if the layer has none
    lengths_m: Floats
    types: Ints  # index into LINE_TYPES, or −1 if not known
    sigmas_m: Floats  # NaN if not stated

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, chosen: Ints) -> "Samples":
        return Samples(*(getattr(self, column.name)[chosen] for column in fields(self)))

    @cached_property
    def tree(self) -> cKDTree:
        return cKDTree(self.points)


def sample_lines(table: gpd.GeoDataFrame, step_m: float, field: str) -> Samples:
    """Samples of a table that `layers.line_table` made."""
    positions, owner = shapely.get_coordinates(table.geometry.values, include_z=True, return_index=True)
    heights = positions[:, 2:] if np.nan_to_num(positions[:, 2]).any() else np.full((len(positions), 1), np.nan)
    points = to_ecef(np.column_stack([positions[:, :2], np.zeros(len(positions))]))
    # All lines are laid end to end, so that one interpolation samples them all.
    along = arc_length(points)
    lines = np.arange(len(table))
    starts, ends = along[np.searchsorted(owner, lines)], along[np.searchsorted(owner, lines, side="right") - 1]
    counts = np.ceil((ends - starts) / step_m).astype(np.intp)
    if counts.sum() > _MOST_SAMPLES:
        problem = (
            f"{(ends - starts).sum() / 1000:,.0f} km of line are over the limit of {_MOST_SAMPLES * step_m / 1000:,.0f}"
        )
        raise LimitError(field, f"{problem}; check its coordinate reference system, or cut out a region")
    line = np.repeat(lines, counts)
    if not len(line):
        return Samples(np.empty((0, 3)), np.empty((0, 3)), np.empty(0), np.empty(0), np.empty(0, int), np.empty(0))
    lengths = (ends - starts)[line] / counts[line]
    middles = starts[line] + (np.arange(len(line)) - (np.cumsum(counts) - counts)[line] + 0.5) * lengths
    chords = interpolate(middles + lengths / 2, along, points) - interpolate(middles - lengths / 2, along, points)

    attributes = pd.DataFrame(table).reindex(columns=["type", "sigma_m"])
    types = np.array([_type_code(name) for name in attributes["type"]])
    sigmas = pd.to_numeric(attributes["sigma_m"], errors="coerce").to_numpy(float)
    height = interpolate(middles, along, heights)[:, 0]
    return Samples(interpolate(middles, along, points), unit(chords), height, lengths, types[line], sigmas[line])


def _type_code(name: object) -> int:
    try:
        known = read_line_type(name, "type")
    except InputError:
        return -1  # a survey may use `type` for something else
    return -1 if known == "unknown" else LINE_TYPES.index(known)
