"""The true map of a simulated road, as far as it could be seen."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, SupportsInt

import numpy as np

from b2fmap.arrays import Floats, Ints, runs
from b2fmap.drive import Drive
from b2fmap.features import rounded, whole_line
from b2fmap.features.positions import geojson_feature
from b2fmap.simulation.fleet import SimulatedDrive
from b2fmap.simulation.paths import resample
from b2fmap.simulation.road import Road, RoadStopLine
from b2fmap.simulation.settings import Sensing
from b2fmap.simulation.visibility import Scenery, is_ring

_SENSING = Sensing()


def truth_geojson(
    road: Road, driven: Iterable[Drive | Floats] | None = None, *, min_drives: int = 1, sensing: Sensing = _SENSING
) -> dict[str, Any]:
    """The features that at least `min_drives` of these simulated drives, or routes, could have seen.

    Without `driven`, each of the road's routes counts once. A feature's `drives` is how many could see a typical
    point of it, and `index` is its place in `road.lines`, `road.signs` and so on. The truth has no lanes.
    """
    scenery = Scenery(road)
    trips = [_paths(item) for item in (road.routes if driven is None else driven)]
    features: list[dict[str, Any]] = []

    def add(kind: str, positions: Floats, drives: SupportsInt, index: int, **more: Any) -> int:
        properties = {"kind": kind, **more, "drives": int(drives), "index": index}
        features.append(geojson_feature(len(features) + 1, rounded(positions), properties))
        return len(features)

    def seen(sightings: Callable[[Floats, float], tuple[Ints, Ints]], range_m: float) -> list[tuple[int, int]]:
        """The index of each thing that enough trips could see, and how many could."""
        viewers = Counter(
            index for paths in trips for index in {int(i) for path in paths for i in sightings(path, range_m)[0]}
        )
        return [(index, count) for index, count in sorted(viewers.items()) if count >= min_drives]

    to_geodetic = scenery.frame.to_geodetic
    for index, (line, counts) in enumerate(zip(road.lines, _line_viewers(scenery, trips, sensing))):
        positions = to_geodetic(scenery.lines[index])
        positions[:, 0] = np.unwrap(positions[:, 0], period=360)
        for start, stop in runs(counts >= min_drives):
            if stop - start > 1:
                typical = np.median(counts[start:stop])
                add("lane_line", positions[start:stop], typical, index, type=line.type, colour=line.colour)
    for index, drives in seen(scenery.sign_sightings, sensing.sign_range_m):
        add("sign", to_geodetic(road.signs[index].position), drives, index, type=road.signs[index].type)
    stop_line_ids: dict[RoadStopLine | None, int] = {}
    for index, drives in seen(scenery.stop_line_sightings, sensing.range_m):
        stop_line = road.stop_lines[index]
        stop_line_ids[stop_line] = add("stop_line", whole_line(to_geodetic(stop_line.ends)), drives, index)
    for index, drives in seen(scenery.crosswalk_sightings, sensing.range_m):
        ring = whole_line(to_geodetic(road.crosswalks[index].corners[[0, 1, 2, 3, 0]]))
        add("crosswalk", ring[None], drives, index)
    for index, drives in seen(scenery.light_sightings, sensing.sign_range_m):
        light = road.traffic_lights[index]
        add("traffic_light", to_geodetic(light.position), drives, index, stop_line=stop_line_ids.get(light.stop_line))
    return {"type": "FeatureCollection", "features": features}


def _line_viewers(scenery: Scenery, trips: list[tuple[Floats, ...]], sensing: Sensing) -> list[Floats]:
    """For each line, how many trips could see each of its vertices."""
    viewers: list[Floats] = [np.zeros(len(line)) for line in scenery.lines]
    for paths in trips:
        seen = [np.zeros(len(line), bool) for line in scenery.lines]
        for path in paths:
            for sighting in scenery.sightings(path, sensing):
                seen[sighting.line][sighting.vertices] = True
        for counts, mask in zip(viewers, seen):
            counts += mask
    for line, counts in zip(scenery.lines, viewers):
        if is_ring(line):
            counts[-1] = counts[0]
    return viewers


def _paths(driven: Drive | Floats) -> tuple[Floats, ...]:
    if isinstance(driven, SimulatedDrive):
        return driven.recorded_paths
    if isinstance(driven, Drive):
        raise TypeError(f"drive {driven.id} does not know where it truly went; pass it as simulated, or its route")
    return (resample(driven),)
