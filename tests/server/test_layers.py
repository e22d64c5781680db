"""The compiled encoder, against Shapely's geometry and mapbox-vector-tile's decoder."""

import numpy as np
import pytest
import shapely

from b2fmap.server.tiles.layers import encode_layer
from b2fmap.server.xyz import BUFFER, EXTENT, IN_UNITS, Tile
from tests.support.stores import decode, tile_of, tile_positions

DRAWN = shapely.box(-BUFFER, -BUFFER, EXTENT + BUFFER, EXTENT + BUFFER)


def feature(id, points, *values):
    return id, np.pad(np.array(points, float), [(0, 0), (0, 1)]).tobytes(), *values


def decoded(features, keys=(), projection=IN_UNITS, zoom=14):
    data = encode_layer("layer", keys, features, projection, zoom)
    return decode(data)["layer"]["features"] if data else []


@pytest.mark.parametrize("step", [3, 300, 9000])
def test_random_lines_are_clipped_and_stay_within_the_tolerance(step):
    rng = np.random.default_rng(step)
    lines = rng.uniform(-300, 4400, (100, 1, 2)) + rng.normal(0, step, (100, 40, 2)).cumsum(axis=1)
    found = {each["id"]: each for each in decoded([feature(1 + i, line) for i, line in enumerate(lines)])}
    assert len(found) > 30
    for id, line in enumerate(shapely.linestrings(lines), 1):
        expected = shapely.clip_by_rect(line, *DRAWN.bounds)
        if id in found:
            drawn = shapely.geometry.shape(found[id]["geometry"])
            assert DRAWN.covers(drawn) and expected.buffer(0.8).covers(
                shapely.multipoints(shapely.get_coordinates(drawn))
            )
            assert sum(part.length > 3 for part in shapely.get_parts(expected - drawn.buffer(1.8))) == 0
        else:
            assert expected.length < 3


def test_points_parts_and_lines_that_round_to_nothing():
    gap = [np.nan, np.nan]
    shapes = [[(5, 6)], [(5, 4161)], [(1, 1), (1.2, 1.2)], [(0, 0), (9, 0), gap, (3, 3), (3, 3), gap, (9, 0), (9, 9)]]
    assert [each["geometry"]["coordinates"] for each in decoded([feature(0, shape) for shape in shapes])] == [
        [5, 6],
        [[[0, 0], [9, 0]], [[9, 0], [9, 9]]],
    ]


def test_values_keep_their_types_and_hidden_features_leave_no_trace():
    keys, line = ("a", "b", "c", "d"), [(0, 0), (50, 50)]
    shown = [feature(2**53 - 1, line, 1, 1.0, True, None), feature(7, line, -3, 0.5, False, "Süd" * 60)]
    first, second = decoded(shown, keys)
    assert (first["id"], repr(first["properties"])) == (2**53 - 1, "{'a': 1, 'b': 1.0, 'c': True}")
    assert second["properties"] == {"a": -3, "b": 0.5, "c": False, "d": "Süd" * 60}
    hidden = feature(3, [(-500, 0), (0, -500)], None, 0.5, False, "hidden")
    assert encode_layer("l", keys, [hidden, *shown], IN_UNITS, 14) == encode_layer("l", keys, shown, IN_UNITS, 14)
    assert encode_layer("l", keys, [hidden], IN_UNITS, 14) == b""


@pytest.mark.parametrize("place", [(5.4, 0.001), (-70.6, -33.4), (179.9999, 70.0), (15.6, 84.9)])
@pytest.mark.parametrize("zoom", [12, 16, 20])
def test_the_series_is_web_mercator(place, zoom):
    xyz, units = tile_of(place, zoom), [[-60, -60], [4150, 4150], [1000, 3000]]
    points = tile_positions(xyz, np.add(units, 0.49))
    points[:, 0] = (points[:, 0] + 180) % 360 - 180
    found = decoded([feature(0, [point]) for point in points], projection=Tile(*xyz).projection(), zoom=zoom)
    assert [each["geometry"]["coordinates"] for each in found] == units
