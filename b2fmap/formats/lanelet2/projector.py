"""The file that tells Autoware how to turn the map's latitudes and longitudes into metres."""

from b2fmap.formats.road_map import RoadMap

PROJECTOR_FILE = "map_projector_info.yaml"
_FIRST_LINE = "# Written by b2fmap export. Delete this line, and later exports leave the file alone.\n"


def projector_yaml(map: RoadMap) -> str:
    """Unlike MGRS, a local UTM frame serves a map that crosses the border of a grid square."""
    lon, lat = map.origin
    return (
        f"{_FIRST_LINE}"
        "projector_type: LocalCartesianUTM\n"
        "vertical_datum: WGS84\n"
        "map_origin:\n"
        f"  latitude: {lat:.2f}\n"
        f"  longitude: {lon:.2f}\n"
        "  altitude: 0.0\n"
    )


def is_own_projector(content: bytes) -> bool:
    """Another may state the frame of somebody's point cloud, and the map loads in that frame just as well."""
    return content.startswith(_FIRST_LINE.encode())
