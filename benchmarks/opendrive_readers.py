"""What ASAM's checker and CARLA's reader make of an OpenDRIVE file. Each runs in a process of its own.

The checker needs an older NumPy, so `make test` installs it in `.venv-asam`. CARLA can crash on a faulty file.
"""

import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import numpy as np
from pyproj import Proj

from b2fmap.arrays import Floats

ASAM_PYTHON = Path(__file__).parents[1] / ".venv-asam" / "bin" / "python"
WAYPOINT_STEP_M = 0.5
LEAD_ON_M = 2.0
_LEVELS = {"1": "error", "2": "warning", "3": "information"}
_NOT_FOR_1_7 = "check_asam_xodr_junctions_connection_one_link_to_incoming"


def has_asam_checker() -> bool:
    return (ASAM_PYTHON.parent / "qc_opendrive").exists()


def asam_findings(path: Path) -> list[str]:
    """Each starts with its level. The checker exits 0 whatever it finds, so a check that did not run is an error."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "config.xml").write_text(
            f'<Config><Param name="InputFile" value={quoteattr(str(path.resolve()))}/>'
            '<CheckerBundle application="xodrBundle"><Param name="resultFile" value="report.xqar"/></CheckerBundle>'
            "</Config>"
        )
        command = [ASAM_PYTHON, "-m", "qc_opendrive", "-c", "config.xml"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        checkers = ElementTree.parse(Path(folder, "report.xqar")).findall(".//Checker")
    findings = [] if checkers else ["error: no check ran"]
    for checker in checkers:
        if checker.get("status") != "completed" and checker.get("checkerId") != _NOT_FOR_1_7:
            findings.append(f"error: {checker.get('checkerId')} did not run: {checker.get('summary')}")
        for issue in checker.iter("Issue"):
            places = [place.get("xpath") or place.get("row") for place in issue.iterfind("Locations/*")]
            findings.append(f"{_LEVELS[issue.attrib['level']]}: {issue.get('description')} {places[:2]}")
    return findings


def broken_links(path: Path) -> list[str]:
    """Links to a road or junction that the file lacks, which the checker misses."""
    root = ElementTree.parse(path).getroot()
    known = {(element.tag, element.get("id")) for element in root}
    links = {(link.get("elementType"), link.get("elementId")) for link in root.iterfind("road/link/*")}
    links |= {("junction", road.get("junction")) for road in root.iter("road")} - {("junction", "-1")}
    return [f"error: there is no {tag} {id}" for tag, id in sorted(links - known)]


def file_points(path: Path, positions: Floats) -> Floats:
    """`[lon, lat, height]` (n, 3) in the file's coordinates, by its own `geoReference`."""
    projection = Proj(ElementTree.parse(path).findtext("header/geoReference"))
    lon, lat, height = np.atleast_2d(positions).T.tolist()
    return np.column_stack([*projection(lon, lat), height])


@dataclass(frozen=True)
class CarlaView:
    """Points are in the file's coordinates."""

    waypoints: list[dict]
    landmarks: list[dict]
    crosswalk_corners: list[list[float]]

    def column(self, name: str) -> np.ndarray:
        return np.array([waypoint[name] for waypoint in self.waypoints])


def carla_view(path: Path) -> CarlaView:
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "view.json")
        subprocess.run([sys.executable, __file__, path, result], check=True, stdout=subprocess.DEVNULL)
        return CarlaView(**json.loads(result.read_text()))


def _read_with_carla(path: Path) -> dict:
    import carla

    def point(location):
        return [location.x, -location.y, location.z]  # CARLA's y points south

    def lane(waypoint):
        return waypoint and [waypoint.road_id, waypoint.section_id, waypoint.lane_id]

    map = carla.Map("map", path.read_text(encoding="utf-8"))
    waypoints = [
        {
            "point": point(waypoint.transform.location),
            "heading_deg": -waypoint.transform.rotation.yaw,
            "width_m": waypoint.lane_width,
            "lane": lane(waypoint),
            "junction": waypoint.junction_id,
            "next": [point(following.transform.location) for following in waypoint.next(LEAD_ON_M)],
            "right_lane": lane(waypoint.get_right_lane()),
            "lane_change": str(waypoint.lane_change),
            "marks": [
                f"{mark.color} {mark.type}" for mark in (waypoint.left_lane_marking, waypoint.right_lane_marking)
            ],
        }
        for waypoint in map.generate_waypoints(WAYPOINT_STEP_M)
    ]
    landmarks = [
        {
            "id": landmark.id,
            "name": landmark.name,
            "type": landmark.type,
            "value": landmark.value,
            "point": point(landmark.transform.location),
            "on_lane": point(map.get_waypoint_xodr(landmark.road_id, first, landmark.s).transform.location),
        }
        for landmark in map.get_all_landmarks()
        for first, _ in landmark.get_lane_validities()
    ]
    corners = [point(corner) for corner in map.get_crosswalks()]
    return {"waypoints": waypoints, "landmarks": landmarks, "crosswalk_corners": corners}


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(_read_with_carla(Path(sys.argv[1]))))
