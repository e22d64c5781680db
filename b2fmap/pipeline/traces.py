"""The drives of one tile as polylines, before and after alignment, for people to look at."""

from collections.abc import Iterable, Mapping

import numpy as np

from b2fmap.arrays import Floats, Mask, groups, runs
from b2fmap.drive import LINE_TYPES
from b2fmap.features import Trace, rounded
from b2fmap.geometry.grid import WorkTile
from b2fmap.pipeline.blending import aligned
from b2fmap.pipeline.excerpts import Excerpt
from b2fmap.pipeline.reports import stations_inside
from b2fmap.pipeline.results import TileAlignment
from b2fmap.pipeline.window import assemble
from b2fmap.scene.tables import nearest_row

_HALO_M = 40.0  # more than two control points of any line


def drive_traces(
    tile: WorkTile, excerpts: Iterable[Excerpt], alignments: Mapping[WorkTile, TileAlignment] | None = None
) -> list[Trace]:
    """The tracks inside the tile and the lines seen from them: as uploaded, or moved by the alignments."""
    scene = assemble(tile, excerpts, _HALO_M)
    if scene is None:
        return []
    if alignments is not None:
        scene = aligned(tile, scene, alignments)[0]
    frame, inside, traces = tile.frame(), stations_inside(tile, scene.tracks), []
    for chords, names in ((scene.paths, ("track",)), (scene.segments, LINE_TYPES)):
        starts: Floats = frame.to_geodetic(chords.start)
        ends: Floats = frame.to_geodetic(chords.end)
        owned: Mask = inside[nearest_row(chords.row)]
        for line in groups(chords.line):
            drive, type = scene.drives[scene.tracks.drive[int(chords.row[line[0]])]], names[chords.type[line[0]]]
            for first, stop in runs(owned[line]):
                positions = np.vstack([starts[line[first:stop]], ends[line[stop - 1]]])
                positions[:, 0] = np.unwrap(positions[:, 0], period=360)
                traces.append(Trace(drive, type, rounded(positions)))
    return traces
