"""The map in Lanelet2's dialect of OSM XML, as Autoware wants it. docs/exports.md says what becomes what."""

from b2fmap.formats.lanelet2.lanelets import osm_lines
from b2fmap.formats.lanelet2.projector import PROJECTOR_FILE, is_own_projector, projector_yaml

__all__ = ["PROJECTOR_FILE", "is_own_projector", "osm_lines", "projector_yaml"]
