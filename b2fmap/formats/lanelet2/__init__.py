"""The map in Lanelet2's dialect of OSM XML, as Autoware wants it. docs/exports.md says what becomes what."""

from collections.abc import Iterator, Sequence

from b2fmap.features import Lane
from b2fmap.formats.lanelet2.lanelets import osm_lines
from b2fmap.formats.lanelet2.projector import PROJECTOR_FILE, is_own_projector, projector_yaml
from b2fmap.formats.road_map import RoadMap, Sign

__all__ = ["PROJECTOR_FILE", "is_own_projector", "osm_lines", "projector_yaml"]


def lanelet2_lines(lanes: Sequence[Lane], signs: Sequence[tuple]) -> Iterator[str]:
    return osm_lines(RoadMap(lanes, [Sign(*sign) for sign in signs]))
