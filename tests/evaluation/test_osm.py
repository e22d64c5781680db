"""OSM and Lanelet2 files, as a survey and as an SD map."""

import bz2
import gzip
import random
import re
from xml.etree import ElementTree

import numpy as np
import pytest

from b2fmap.errors import InputError
from b2fmap.evaluation import evaluate, read_layer
from b2fmap.formats.lanelet2 import osm_lines
from b2fmap.formats.osm import read_osm
from b2fmap.vehicle import SDMap
from b2fmap.vehicle.sdmap import links_near
from tests.support.road_maps import crossroads

NODES = '<node id="1" lon="5" lat="52"/><node id="2" lon="5.001" lat="52"/><node id="3" lon="5.002" lat="52"/>'
TAGS = '<tag k="highway" v="primary"/><tag k="name" v="Straße"/>'
WAY = f'<way id="4"><nd ref="1"/><nd ref="2"/><nd ref="3"/>{TAGS}</way>'
LINE = [[5, 52], [5.001, 52], [5.002, 52]]


def osm(*elements):
    return f'<osm version="0.6">{"".join(elements)}</osm>'


def lines_of(path):
    return [line[:, :2].tolist() for way in read_osm(path).ways for line in way.lines]


def test_a_lanelet2_map_is_what_can_be_seen_of_it_in_any_order_and_with_any_ids(tmp_path):
    map = crossroads()
    root = ElementTree.fromstring("".join(osm_lines(map)))
    root[:] = random.Random(0).sample(list(root), len(root))
    new_ids = re.sub(
        r'\b(id|ref)="(\d+)"',
        lambda found: f'{found[1]}="{int(found[2]) * (-1, 10**20)[int(found[2]) % 2]}"',
        ElementTree.tostring(root, "unicode"),
    )
    (tmp_path / "survey.osm").write_text(new_ids)
    edges = [edge for lane in map.lanes for edge in (lane.left, lane.right) if edge.type != "virtual"]
    features = [
        {"geometry": {"type": "LineString", "coordinates": edge.positions}, "properties": {"type": edge.type}}
        for edge in edges
    ]
    features += [each.geojson() for each in (*map.stop_lines, *map.crosswalks, *map.traffic_lights)]
    figures = evaluate({"features": features}, read_layer(tmp_path / "survey.osm")).figures()
    assert figures["truth_km"] == pytest.approx(16 * 0.048, abs=0.001)
    whole = ("coverage", "precision", "type_accuracy", "stop_line_recall", "crosswalk_recall", "light_links")
    assert [figures[name] for name in whole] == [1] * len(whole)


INLINE = "".join(f'<nd lon="{lon}" lat="{lat}"/>' for lon, lat in LINE)
FORMS = {
    "ways first": osm(WAY, NODES).encode(),
    "deleted in JOSM": osm(NODES, WAY, WAY.replace('id="4"', 'id="-5" action="delete"')).encode(),
    "out geom": osm(f'<way id="4">{INLINE}{TAGS}</way>').encode(),
    "cut by an extract": osm(NODES, WAY.replace('<nd ref="1"/>', '<nd ref="3"/><nd ref="9"/><nd ref="1"/>')).encode(),
    "utf-16": ('<?xml version="1.0" encoding="UTF-8"?>' + osm(NODES, WAY)).encode("utf-16"),
    "latin-1": ('\n<?xml version="1.0" encoding="ISO-8859-1"?>' + osm(NODES, WAY)).encode("latin-1"),
    "gzip": gzip.compress(osm(NODES, WAY).encode()),
    "bzip2": bz2.compress(osm(NODES, WAY).encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_file_gives_the_same_road(tmp_path, form):
    path = tmp_path / "export.xml"
    path.write_bytes(FORMS[form])
    assert lines_of(path) == [LINE] and read_osm(path).ways[0].tags["name"] == "Straße"
    assert [link.centre.tolist() for link in links_near(SDMap(path), np.array([5, 52, 0]), 10)] == [LINE]
    assert len(read_layer(path, "lines")) == 1


def test_a_map_in_autowares_local_metres_needs_its_system_named(tmp_path):
    local = '<node id="{}" lat="" lon=""><tag k="local_x" v="{}"/><tag k="local_y" v="5760000"/></node>'
    (tmp_path / "map.osm").write_text(osm(*(local.format(id, 500_000 + id) for id in (1, 2, 3)), WAY))
    with pytest.raises(InputError, match="--truth-crs"):
        read_layer(tmp_path / "map.osm")
    assert read_layer(tmp_path / "map.osm", crs="EPSG:32631").total_bounds[0] == pytest.approx(3, abs=0.001)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (osm(NODES, WAY)[:-20], "cut short"),
        (osm(WAY), "ways but not their nodes"),
        (osm(NODES.replace("5.001", "5,001"), WAY), "node 2: .*'5,001'"),
        ('<!DOCTYPE osm [<!ENTITY a "b">]>' + osm(NODES, WAY), "entities"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, text, message):
    (tmp_path / "map.osm").write_text(text, encoding="utf-8")
    for read in (read_layer, SDMap):
        with pytest.raises(InputError, match=rf"map\.osm: .*{message}"):
            read(tmp_path / "map.osm")


def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path):
    chance = random.Random(1)
    outcomes = set()
    for form in chance.choices(list(FORMS.values()), k=300):
        data = bytearray(form)
        data[chance.randrange(len(data))] = chance.choice(b'<>"/-.9e \x00\xff')
        (tmp_path / "map.osm").write_bytes(data)
        try:
            assert np.isfinite([point for line in lines_of(tmp_path / "map.osm") for point in line]).all()
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
