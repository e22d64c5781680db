"""The thresholds of the OpenDRIVE writer."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OpenDriveSettings:
    reach_m: float = 500_000.0  # from the origin; there the projection stretches by 0.3 %, and CARLA rounds to 3 cm
    heading_base_m: float = 2.0  # of each edge, over which its direction at a cross section is taken

    fork_m: float = 25.0  # of a lane that splits off or merges; by then it has mostly left the other
    connector_m: float = 3.0  # of a connecting road that is only there because roads part or meet
    most_paths: int = 400  # through one junction; a large crossroads has some 30, and each becomes a lane of the file
    junction_reach_m: float = 40.0  # lights control the junction that begins this near after their stop line

    knot_spacing_m: float = 30.0  # a reference line gets one more cubic for this much length,
    knot_turn_deg: float = 20.0  # or for this much turning
    shortest_cubic_m: float = 2.5  # but none so short that it would follow the corners of the polyline
    station_step_m: float = 0.5  # between the places where widths and heights are measured
    blend_m: float = 4.0  # over which an edge is bent to meet its cross section
    tolerance_m: float = 0.02  # of widths and heights: well under the map's own error


OPENDRIVE = OpenDriveSettings()
