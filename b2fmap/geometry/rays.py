"""Cross-sections: which segments a sideways ray meets, and which of them show the same line."""

from dataclasses import dataclass, replace

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask, Table
from b2fmap.compiled import compiled
from b2fmap.geometry.segments import GRID_CELL_M, MIRRORED, UNKNOWN, SegmentGrid, Segments

LEVEL_M = 2.0  # aligned lines further apart in height than this are on different decks, as in a low car park
PARALLEL_DEG = 25.0  # lines at a greater angle cross each other
TYPE_CLASH = 0.25  # share of the gate's cost; detectors get the type wrong too often to forbid a match
SECTION_GATES = 1.5  # a cross-section reaches this many gates, so as to hold the rivals of each match
_MOST_LINES = 16  # of one group in a cross-section
_EITHER_WAY = np.minimum(MIRRORED, np.arange(len(MIRRORED)))


@dataclass(frozen=True, eq=False)
class RayHits(Table):
    """A row for each meeting, in order of ray, then of the segment's group, then from right to left."""

    ray: Ints
    segment: Ints
    offset_m: Floats  # along the ray, positive to the left
    rise_m: Floats  # height of the segment above the ray
    fraction: Floats  # along the segment


def cast_rays(
    origins: Floats,
    normals: Floats,
    segments: Segments,
    reach_m: float,
    level_m: float = LEVEL_M,
    parallel_deg: float = PARALLEL_DEG,
) -> RayHits:
    """Where rays through origins (n, 3) along ± normals (n, 2) meet segments that run roughly across them."""
    if not len(origins) or not len(segments):
        return RayHits(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0), np.zeros(0), np.zeros(0))
    grid = segments.grid
    origins = np.array(origins - grid.corner, dtype=float, order="C")
    normals = np.array(normals, dtype=float, order="C")
    limits = (float(reach_m), float(level_m), float(np.cos(np.radians(parallel_deg))))
    room = max(16 * len(origins), len(segments))
    parts = []
    done = 0
    while done < len(origins):
        columns = (*np.empty((2, room), np.intp), *np.empty((3, room)))
        count, done = _cast(origins, normals, done, grid, *limits, *columns)
        parts.append(RayHits(*(column[:count] for column in columns)))
    return parts[0] if len(parts) == 1 else RayHits.concatenate(parts)


@compiled
def _cast(
    origins: Floats,
    normals: Floats,
    first_ray: int,
    grid: SegmentGrid,
    reach: float,
    level: float,
    cosine: float,
    rays: Ints,
    segments: Ints,
    offsets: Floats,
    rises: Floats,
    fractions: Floats,
) -> tuple[int, int]:
    """Fill the last five arrays. Returns how many rows they hold, and the first ray that did not fit."""
    start = grid.start
    step = grid.step
    first_in_cell = grid.first_in_cell
    columns = (len(first_in_cell) - 1) // grid.rows
    met = np.empty(len(start), np.intp)  # by one ray, in order of rank
    ranks = np.empty(len(start))
    own_offsets = np.empty(len(start))
    own_fractions = np.empty(len(start))
    count = 0
    for ray in range(first_ray, len(origins)):
        x, y, z = origins[ray, 0], origins[ray, 1], origins[ray, 2]
        nx, ny = normals[ray, 0], normals[ray, 1]
        half_x = reach * abs(nx) + grid.margin_m
        half_y = reach * abs(ny) + grid.margin_m
        low = max(int((y - half_y) / GRID_CELL_M), 0)
        high = min(int((y + half_y) / GRID_CELL_M), grid.rows - 1)
        if low > high:
            continue
        hits = 0
        west = max(int((x - half_x) / GRID_CELL_M), 0)
        east = min(int((x + half_x) / GRID_CELL_M), columns - 1)
        for column in range(west, east + 1):
            for k in range(first_in_cell[column * grid.rows + low], first_in_cell[column * grid.rows + high + 1]):
                px, py = start[k, 0] - x, start[k, 1] - y
                dx, dy = step[k, 0], step[k, 1]
                before = px * ny - py * nx
                across = dx * ny - dy * nx
                if (before < 0) == (before + across < 0) or across**2 < cosine**2 * (dx * dx + dy * dy):
                    continue
                fraction = -before / across
                offset = (px + fraction * dx) * nx + (py + fraction * dy) * ny
                if abs(offset) > reach or abs(start[k, 2] + fraction * step[k, 2] - z) > level:
                    continue
                own_offsets[k] = offset
                own_fractions[k] = fraction
                rank = grid.group[k] * 4 * reach + offset
                at = hits
                while at > 0 and ranks[at - 1] > rank:
                    ranks[at] = ranks[at - 1]
                    met[at] = met[at - 1]
                    at -= 1
                ranks[at] = rank
                met[at] = k
                hits += 1
        if count + hits > len(rays):
            return count, ray
        for hit in range(hits):
            k = met[hit]
            rays[count] = ray
            segments[count] = grid.segment[k]
            offsets[count] = own_offsets[k]
            rises[count] = start[k, 2] + own_fractions[k] * step[k, 2] - z
            fractions[count] = own_fractions[k]
            count += 1
    return count, len(origins)


def correspond(sources: Segments, targets: Segments, gate_m: Floats | float, only: Mask | None = None) -> RayHits:
    """For each source segment, the segment of each other group that shows the same line, if there is one.

    `only` marks the sources for which an answer is wanted.
    """
    gates_m = np.broadcast_to(gate_m, len(sources)).astype(float)
    reach_m = SECTION_GATES * gates_m.max(initial=0.1)
    asked = np.arange(len(sources)) if only is None else np.flatnonzero(only)

    def met(segments: Segments) -> RayHits:
        found = cast_rays(sources.middle[asked], sources.normal[asked], segments, reach_m)
        return replace(found, ray=asked[found.ray])

    own = met(sources)
    other = own if targets is sources else met(targets)
    return pair_in_order(sources, own[sources.group[own.segment] == sources.group[own.ray]], targets, other, gates_m)


def pair_in_order(sources: Segments, own: RayHits, targets: Segments, other: RayHits, gates_m: Floats) -> RayHits:
    """`correspond`, given where the sources' rays meet their own group, and where they meet the targets.

    In each cross-section, the lines of the source's group are paired one to one and in order with those of
    each other group. So the halves of a double line, or a trunk and its branch, never fall on each other.
    """
    chosen = _pair_in_order(
        sources.group.astype(np.intp),
        np.searchsorted(own.ray, np.arange(len(sources) + 1)),
        own.segment,
        own.offset_m,
        _EITHER_WAY[sources.type][own.segment],
        other.ray,
        targets.group.astype(np.intp)[other.segment],
        other.offset_m,
        _EITHER_WAY[targets.type][other.segment],
        gates_m,
    )
    return other[chosen]


@compiled
def _pair_in_order(
    source_group: Ints,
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
    gain = np.zeros((_MOST_LINES + 1, _MOST_LINES + 1))
    chosen = np.empty(len(ray), np.intp)
    count = stop = 0
    while stop < len(ray):
        start = stop
        source = ray[start]
        while stop < len(ray) and ray[stop] == source and group[stop] == group[start]:
            stop += 1
        if group[start] == source_group[source]:
            continue
        first = own_starts[source]
        rows = min(own_starts[source + 1] - first, _MOST_LINES)
        columns = min(stop - start, _MOST_LINES)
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
                rows -= 1
                columns -= 1
                if own_segment[first + rows] == source:
                    chosen[count] = start + columns
                    count += 1
    return chosen[:count]
