"""From a simulated fleet's drives to the files, through the store."""

from xml.etree import ElementTree

import lanelet2
import pytest
import yaml
from click.testing import CliRunner

from b2fmap import simulation, write_drive
from b2fmap.server.cli import main

ROAD = simulation.signalled_crossroads(60)


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    drives, folder = tmp_path_factory.mktemp("drives"), tmp_path_factory.mktemp("store")
    for drive in simulation.simulate_fleet(ROAD, 12, sensing=simulation.JUNCTIONS):
        write_drive(drive, drives / f"{drive.id}.b2f")
    assert (
        run("build", drives, "-o", folder / "map.xodr", "--db", folder / "map.sqlite", "--processes", 1).exit_code == 0
    )
    return folder / "map.sqlite"


def test_in_the_projector_files_frame_every_route_through_the_junction_meets_a_light_and_a_turn(store, tmp_path):
    assert "map_projector_info.yaml" in run("export", "--db", store, "-o", tmp_path / "lanelet2_map.osm").output
    info = yaml.safe_load((tmp_path / "map_projector_info.yaml").read_text())
    assert (info["projector_type"], info["vertical_datum"]) == ("LocalCartesianUTM", "WGS84")
    origin = lanelet2.io.Origin(info["map_origin"]["latitude"], info["map_origin"]["longitude"])
    map = lanelet2.io.load(str(tmp_path / "lanelet2_map.osm"), lanelet2.projection.UtmProjector(origin))
    assert max(abs(point.x) + abs(point.y) for point in map.pointLayer) < 1500

    rules = lanelet2.traffic_rules
    graph = lanelet2.routing.RoutingGraph(map, rules.create(rules.Locations.Germany, rules.Participants.Vehicle))
    roads = [each for each in map.laneletLayer if each.attributes["subtype"] == "road"]
    entries, exits = ([each for each in roads if not linked(each)] for linked in (graph.previous, graph.following))
    routes = [route for entry in entries for exit in exits if (route := graph.shortestPath(entry, exit))]
    assert len(routes) == 12 and len(map.laneletLayer) - len(roads) == len(ROAD.crosswalks)
    for route in routes:
        (light,) = [rule for lanelet in route for rule in lanelet.trafficLights()]
        assert light.stopLine.attributes["type"] == "stop_line"
    turns = [{dict(each.attributes).get("turn_direction") for each in route} - {None} for route in routes]
    # A turn may share its first or last metres with the lane that goes straight on.
    assert sorted(min(each) for each in turns) == ["left"] * 4 + ["right"] * 4 + ["straight"] * 4


def test_build_writes_opendrive_with_the_junctions_signals_and_colours(store):
    root = ElementTree.parse(store.with_suffix(".xodr")).getroot()
    assert len(root.findall(".//signal[@type='294']")) == len(ROAD.stop_lines)
    assert len(root.findall(".//signal[@dynamic='yes']")) == len(ROAD.traffic_lights)
    assert len(root.findall(".//object[@type='crosswalk']")) == len(ROAD.crosswalks)
    assert len(root.findall("junction/controller")) == 4 and root.findall(".//roadMark[@color='yellow']")


def test_somebody_elses_projector_file_is_kept(store, tmp_path):
    own = "projector_type: MGRS\nvertical_datum: WGS84\nmgrs_grid: 31UFU\n"
    (tmp_path / "map_projector_info.yaml").write_text(own)
    result = run("export", "--db", store, "-o", tmp_path / "map.osm", "--autoware-rules")
    assert result.exit_code == 0 and "Kept" in result.output
    assert (tmp_path / "map_projector_info.yaml").read_text() == own
    assert '<tag k="subtype" v="crosswalk"/></relation>' in (tmp_path / "map.osm").read_text()


def test_a_backup_in_a_read_only_folder_gives_the_same_file_and_stays_as_it_is(store, tmp_path):
    backup = tmp_path / "backups" / "map.sqlite"
    backup.parent.mkdir()
    assert run("backup", "--db", store, "-o", backup).exit_code == 0
    before = {path: path.read_bytes() for path in backup.parent.iterdir()}
    backup.chmod(0o400)
    backup.parent.chmod(0o500)
    try:
        assert run("export", "--db", backup, "-o", tmp_path / "map.xodr").exit_code == 0
    finally:
        backup.parent.chmod(0o700)
    assert (tmp_path / "map.xodr").read_bytes() == store.with_suffix(".xodr").read_bytes()
    assert {path: path.read_bytes() for path in backup.parent.iterdir()} == before


@pytest.mark.parametrize(("option", "message"), [("--bbox=0,0,1,1", "no lanes"), ("--autoware-rules", "Lanelet2")])
def test_an_export_that_cannot_be_made_says_why_and_leaves_no_file(store, tmp_path, option, message):
    result = run("export", "--db", store, "-o", tmp_path / "map.xodr", option)
    assert result.exit_code and message in result.output and not list(tmp_path.iterdir())
