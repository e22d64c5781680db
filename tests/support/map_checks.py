"""What every good map has in common, and ways to look at one in a road's own metres."""

import numpy as np
import shapely

from b2fmap.arrays import arc_length, interpolate
from b2fmap.evaluation import evaluate
from b2fmap.pipeline.build import build
from b2fmap.simulation import truth_geojson


def polylines(road, features):
    return [road.frame.to_local(feature.coordinates()) for feature in features]


def sharpest_turn_deg(points):
    """The largest change of heading within a metre."""
    along = arc_length(points)
    steps = np.diff(interpolate(np.arange(0, along[-1], 0.5), along, points), axis=0)
    heading = np.unwrap(np.arctan2(steps[:, 1], steps[:, 0]))
    return np.degrees(np.abs(heading[2:] - heading[:-2]).max(initial=0))


def judged(road, drives, built):
    return evaluate(built.geojson(), truth_geojson(road, drives))


def good_map(road, drives, *, lines=None, relative_m=0.1, share=0.95):
    """Build, and require that the map is the road, once, and smooth."""
    built = build(drives)
    figures = judged(road, drives, built)
    assert figures.coverage > share, figures
    assert figures.precision > share, figures
    assert figures.redundancy < 1.05, figures
    assert figures.relative_m < relative_m, figures
    assert max(map(sharpest_turn_deg, polylines(road, built.lines))) < 25
    assert lines is None or len(built.lines) == lines
    return built


def apart_m(road, first, second):
    """The furthest that any line of one map is from the other map."""
    a, b = (shapely.MultiLineString(polylines(road, built.lines)) for built in (first, second))
    return shapely.hausdorff_distance(a, b)


def reasons(built, drive):
    return {finding["reason"] for finding in built.reports[drive.id]["findings"]}
