"""The outline of roads, for zooms at which their lines cannot be told apart."""

import numpy as np
import shapely

from b2fmap.arrays import Floats, runs

ROAD_CELL_DEG = 1.5e-4  # about 15 m: lines in neighbouring cells belong to one road
_STRAY_DEG = ROAD_CELL_DEG / 4  # how far an outline may leave its line: under a pixel wherever it shows
_STAIR_CELLS = 0.75  # a diagonal on the grid is a staircase, whose corners lie √½ of a cell from it
_NEIGHBOURS = np.add.outer([-1, 0, 1], [-1j, 0, 1j]).ravel()  # cells are complex numbers here, to sort and compare


def one_line_a_road(lines: list[Floats]) -> list[Floats]:
    """Of lines (n, 2) in degrees, longest first, the stretches that do not run beside one already kept."""
    kept = []
    covered = set[complex]()
    for line in sorted(map(shapely.linestrings, lines), key=shapely.length, reverse=True):
        points = shapely.get_coordinates(shapely.segmentize(line, ROAD_CELL_DEG))
        cells = np.floor(points / ROAD_CELL_DEG) @ [1, 1j]
        for start, stop in runs(np.array([cell not in covered for cell in cells.tolist()])):
            stretch = shapely.linestrings(points[max(start - 1, 0) : stop + 1])
            kept.append(shapely.get_coordinates(shapely.simplify(stretch, _STRAY_DEG)))
            covered.update(np.add.outer(cells[start:stop], _NEIGHBOURS).ravel().tolist())
    return kept


def snapped(lines: np.ndarray, cell: float) -> shapely.Geometry:
    """LineStrings on a grid, with what then coincides drawn once. The grid bounds the size of the result."""
    points, owner = shapely.get_coordinates(shapely.segmentize(lines, cell), return_index=True)
    cells = np.floor(points / cell) @ [1, 1j]
    steps = np.column_stack([cells[:-1], cells[1:]])[(owner[:-1] == owner[1:]) & (cells[:-1] != cells[1:])]
    # A cell that no step touches becomes a dash, or a short road would vanish from low zooms.
    alone = np.setdiff1d(cells, steps)
    ends = np.unique(np.sort(np.concatenate([steps, np.column_stack([alone, alone + 1])]), axis=1), axis=0)
    edges = shapely.linestrings((np.stack([ends.real, ends.imag], axis=-1) + 0.5) * cell)
    return shapely.simplify(
        shapely.line_merge(shapely.multilinestrings(edges)), _STAIR_CELLS * cell, preserve_topology=False
    )
