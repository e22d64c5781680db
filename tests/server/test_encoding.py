"""The compiled encoder, against Shapely's geometry and against mapbox-vector-tile's encoder and decoder."""

import mapbox_vector_tile
import numpy as np
import pytest
import shapely

from b2fmap.server.tiles.encoding import LayerEncoder
from b2fmap.server.xyz import BUFFER, EXTENT, IN_UNITS, Tile
from tests.support.stores import decode, tile_of, tile_positions

DRAWN = shapely.box(-BUFFER, -BUFFER, EXTENT + BUFFER, EXTENT + BUFFER)


def feature(id, points, *values):
    return id, np.pad(np.array(points, float), [(0, 0), (0, 1)]).tobytes(), *values


def decoded(features, geometry_type="LineString", keys=None, projection=IN_UNITS, zoom=14):
    data = LayerEncoder("layer", geometry_type, keys or {}).encode(features, projection, zoom)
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


@pytest.mark.parametrize("size", [2, 300, 9000])
def test_random_polygons_are_clipped_and_wound_as_outer_rings(size):
    rng = np.random.default_rng(size)
    corners = rng.uniform(-300, 4400, (200, 1, 2)) + rng.normal(0, size, (200, 4, 2))
    hulls = shapely.convex_hull(shapely.multipoints(corners))
    rings = [shapely.get_coordinates(hull)[:: rng.choice([1, -1])] for hull in hulls]
    found = {each["id"]: each for each in decoded([feature(1 + i, ring) for i, ring in enumerate(rings)], "Polygon")}
    assert len(found) > 100
    for id, expected in enumerate(shapely.intersection(hulls, DRAWN), 1):
        if id in found:
            drawn = shapely.geometry.shape(found[id]["geometry"])
            x, y = np.array(drawn.exterior.coords).T
            assert x[:-1] @ y[1:] > x[1:] @ y[:-1]  # the specification asks for a positive area
            assert shapely.hausdorff_distance(drawn, expected) < 0.71
        else:
            assert expected.area <= expected.length


@pytest.mark.parametrize(
    "shape",
    [shapely.Point(7, 4000), shapely.LineString([(0, 9), (700, 30), (4096, 4096)]), shapely.box(5, 5, 300, 70)],
    ids=lambda shape: shape.geom_type,
)
def test_a_layer_reads_back_as_the_librarys_own_does(shape):
    rng = np.random.default_rng(0)
    keys = {"type": str, "drives": int, "sigma_m": float, "flag": bool}
    rows = [
        (f"é{rng.integers(9)}", int(rng.integers(-5, 2**40)) // 9 ** int(rng.integers(14)), round(sigma, 3), sigma > 0)
        for sigma in rng.normal(0, 2, 300).tolist()
    ]
    theirs = mapbox_vector_tile.encode(
        {
            "name": "layer",
            "features": [
                {"id": id, "geometry": shape, "properties": dict(zip(keys, row))} for id, row in enumerate(rows, 1)
            ],
        },
        default_options={"y_coord_down": True},
    )
    features = [feature(id, shapely.get_coordinates(shape), *row) for id, row in enumerate(rows, 1)]
    ours = LayerEncoder("layer", shape.geom_type, keys).encode(features[::-1], IN_UNITS, 14)
    assert len(ours) <= len(theirs)
    for one, other in zip(*(decode(data)["layer"]["features"] for data in (ours, theirs)), strict=True):
        assert shapely.geometry.shape(one.pop("geometry")).equals(shapely.geometry.shape(other.pop("geometry")))
        assert one == other


def test_points_parts_and_lines_that_round_to_nothing():
    points = decoded([feature(0, [(5, 6)]), feature(0, [(5, 4161)])], "Point")
    assert [each["geometry"]["coordinates"] for each in points] == [[5, 6]]
    gap = [np.nan, np.nan]
    shapes = [[(1, 1), (1.2, 1.2)], [(0, 0), (9, 0), gap, (3, 3), (3, 3), gap, (9, 0), (9, 9)]]
    lines = decoded([feature(0, shape) for shape in shapes])
    assert [each["geometry"]["coordinates"] for each in lines] == [[[[0, 0], [9, 0]], [[9, 0], [9, 9]]]]


def test_values_keep_their_types_and_hidden_features_leave_no_trace():
    keys = {"a": int, "b": float, "c": bool, "d": str}
    line = [(0, 0), (50, 50)]
    shown = [feature(2**53 - 1, line, 1, 1.0, True, None), feature(7, line, -3, None, False, "Süd" * 60)]
    second, first = decoded(shown, keys=keys)  # in order of id
    assert (first["id"], repr(first["properties"])) == (2**53 - 1, "{'a': 1, 'b': 1.0, 'c': True}")
    assert second["properties"] == {"a": -3, "c": False, "d": "Süd" * 60}
    hidden = feature(3, [(-500, 0), (0, -500)], None, 0.5, False, "hidden")
    encode = LayerEncoder("layer", "LineString", keys).encode
    assert encode([hidden, *shown], IN_UNITS, 14) == encode(shown, IN_UNITS, 14)
    assert encode([hidden], IN_UNITS, 14) == b""


@pytest.mark.parametrize("place", [(5.4, 0.001), (-70.6, -33.4), (179.9999, 70.0), (15.6, 84.9)])
@pytest.mark.parametrize("zoom", [12, 16, 20])
def test_the_series_is_web_mercator(place, zoom):
    xyz, units = tile_of(place, zoom), [[-60, -60], [4150, 4150], [1000, 3000]]
    points = tile_positions(xyz, np.add(units, 0.49))
    points[:, 0] = (points[:, 0] + 180) % 360 - 180
    found = decoded([feature(0, [point]) for point in points], "Point", projection=Tile(*xyz).projection(), zoom=zoom)
    assert [each["geometry"]["coordinates"] for each in found] == units
