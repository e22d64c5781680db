"""Cross-sections: which chords a sideways ray meets, and which of them show the same paint."""

from dataclasses import dataclass, replace

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask, Table
from b2fmap.compiled import compiled
from b2fmap.geometry.segments import MIRRORED, UNKNOWN, Segments

LEVEL_M = 2.5  # aligned lines further apart in height than this are on different decks
PARALLEL_DEG = 25.0
TYPE_CLASH = 0.25  # share of the gate's cost; detectors get the type wrong too often to forbid a match
_CELL_M = 4.0


@dataclass(frozen=True, eq=False)
class RayHits(Table):
    """A row for each meeting, in order of ray, then of the chord's group, then from right to left."""

    ray: Ints
    segment: Ints
    offset_m: Floats  # along the ray, positive to the left
    rise_m: Floats  # height of the chord above the ray
    fraction: Floats  # along the chord


def cast_rays(
    origins: Floats,
    normals: Floats,
    segments: Segments,
    reach_m: float,
    level_m: float = LEVEL_M,
    parallel_deg: float = PARALLEL_DEG,
) -> RayHits:
    """Where rays through origins (n, 3) along ± normals (n, 2) meet chords that run roughly across them."""
    if not len(origins) or not len(segments):
        return RayHits(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0), np.zeros(0), np.zeros(0))
    margin = float(segments.length_m.max()) / 2
    corner = segments.middle[:, :2].min(axis=0)
    cells = ((segments.middle[:, :2] - corner) / _CELL_M).astype(np.intp)
    width, height = cells.max(axis=0) + 1
    keys = cells[:, 0] * height + cells[:, 1]
    order = np.argsort(keys, kind="stable")
    rays = np.column_stack([origins - [*corner, 0], normals])
    table = np.column_stack(
        [segments.start - [*corner, 0], segments.end - segments.start, segments.group, np.arange(len(keys))]
    )
    limits = (float(reach_m), margin, float(level_m), float(np.cos(np.radians(parallel_deg))))
    table, starts = table[order], np.concatenate([[0], np.cumsum(np.bincount(keys, minlength=width * height))])
    parts, done = [], 0
    while done < len(rays):
        found = np.empty((max(8 * len(rays), len(segments)), 6))
        count, done = _cast(rays, done, table, starts, int(height), *limits, found)
        parts.append(found[:count])
    found = np.concatenate(parts)
    return RayHits(found[:, 0].astype(np.intp), found[:, 1].astype(np.intp), *found.T[2:5].copy())


@compiled
def _cast(
    rays: Floats,
    first_ray: int,
    table: Floats,
    starts: Ints,
    height: int,
    reach: float,
    margin: float,
    level: float,
    cosine: float,
    found: Floats,
) -> tuple[int, int]:
    """Fill `found` from a grid of chords. Returns how many rows it holds, and the first ray that did not fit."""
    count, width = 0, (len(starts) - 1) // height
    for ray in range(first_ray, len(rays)):
        x, y, z, nx, ny = rays[ray, 0], rays[ray, 1], rays[ray, 2], rays[ray, 3], rays[ray, 4]
        half_x, half_y = reach * abs(nx) + margin, reach * abs(ny) + margin
        low, high = max(int((y - half_y) / _CELL_M), 0), min(int((y + half_y) / _CELL_M), height - 1)
        if low > high:
            continue
        first = count
        for column in range(max(int((x - half_x) / _CELL_M), 0), min(int((x + half_x) / _CELL_M), width - 1) + 1):
            for k in range(starts[column * height + low], starts[column * height + high + 1]):
                px, py, dx, dy = table[k, 0] - x, table[k, 1] - y, table[k, 3], table[k, 4]
                before, across = px * ny - py * nx, dx * ny - dy * nx
                if (before < 0) == (before + across < 0) or across**2 < cosine**2 * (dx * dx + dy * dy):
                    continue
                fraction = -before / across
                offset = (px + fraction * dx) * nx + (py + fraction * dy) * ny
                rise = table[k, 2] + fraction * table[k, 5] - z
                if abs(offset) > reach or abs(rise) > level:
                    continue
                if count == len(found):
                    return first, ray
                at, rank = count, table[k, 6] * 4 * reach + offset
                while at > first and found[at - 1, 5] > rank:
                    for field in range(6):
                        found[at, field] = found[at - 1, field]
                    at -= 1
                found[at, 0], found[at, 1], found[at, 2] = ray, table[k, 7], offset
                found[at, 3], found[at, 4], found[at, 5] = rise, fraction, rank
                count += 1
    return count, len(rays)


def correspond(sources: Segments, targets: Segments, gate_m: Floats | float, only: Mask | None = None) -> RayHits:
    """For each source chord, the chord of each other group that shows the same paint, if there is one.

    In each cross-section, the lines of the source's group are paired one to one and in order with those of
    the other group. So the halves of a double line, or a trunk and its branch, never fall on each other.
    `only` marks the sources for which an answer is wanted.
    """
    gates = np.broadcast_to(gate_m, len(sources)).astype(float)
    reach = 1.5 * gates.max(initial=0.1)
    asked = np.arange(len(sources)) if only is None else np.flatnonzero(only)

    def met(chords: Segments) -> RayHits:
        found = cast_rays(sources.middle[asked], sources.normal[asked], chords, reach)
        return replace(found, ray=asked[found.ray])

    own = met(sources)
    other = own if targets is sources else met(targets)
    same = sources.group[own.segment] == sources.group[own.ray]
    own, other = own[same], other[targets.group[other.segment] != sources.group[other.ray]]
    either_way = np.minimum(MIRRORED, np.arange(len(MIRRORED)))
    chosen = _pair_in_order(
        np.searchsorted(own.ray, np.arange(len(sources) + 1)),
        own.segment,
        own.offset_m,
        either_way[sources.type[own.segment]],
        other.ray,
        targets.group[other.segment].astype(np.intp),
        other.offset_m,
        either_way[targets.type[other.segment]],
        gates,
    )
    return other[chosen]


@compiled
def _pair_in_order(
    own_starts: Ints,
    own_segment: Ints,
    own_offset: Floats,
    own_type: Ints,
    ray: Ints,
    group: Ints,
    offset: Floats,
    type: Ints,
    gates: Floats,
) -> Ints:
    """Sequence alignment of two cross-sections, in which a pair gains what its distance leaves of the gate."""
    most = 16
    gain = np.zeros((most + 1, most + 1))
    chosen = np.empty(len(ray), np.intp)
    count = stop = 0
    while stop < len(ray):
        start, source = stop, ray[stop]
        while stop < len(ray) and ray[stop] == source and group[stop] == group[start]:
            stop += 1
        first = own_starts[source]
        rows, columns = min(own_starts[source + 1] - first, most), min(stop - start, most)
        for i in range(rows):
            for j in range(columns):
                a, b = own_type[first + i], type[start + j]
                worth = 1 - ((own_offset[first + i] - offset[start + j]) / gates[source]) ** 2
                worth -= TYPE_CLASH * (a != b and a != UNKNOWN and b != UNKNOWN)
                gain[i + 1, j + 1] = max(gain[i, j] + worth, gain[i, j + 1], gain[i + 1, j])
        while rows and columns:
            if gain[rows, columns] == gain[rows - 1, columns]:
                rows -= 1
            elif gain[rows, columns] == gain[rows, columns - 1]:
                columns -= 1
            else:
                rows, columns = rows - 1, columns - 1
                if own_segment[first + rows] == source:
                    chosen[count] = start + columns
                    count += 1
    return chosen[:count]
