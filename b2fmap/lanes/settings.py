"""The thresholds of the lanes, grouped by the step that they belong to."""

from dataclasses import dataclass


@dataclass(frozen=True)
class WidthSettings:
    narrowest_m: float = 2.3  # less is a taper, a gore or a cycle lane; so vehicles further apart are in two lanes
    widest_m: float = 4.7  # more is a lane only if the traffic keeps to its middle
    widest_ring_m: float = 7.0  # the single lane of a roundabout
    usual_m: float = 3.3  # of a lane that no lines bound
    double_line_m: float = 0.6  # lines closer than this are one boundary
    same_lane_m: float = 1.3  # centres closer than this are in one lane, even with a line between them

    @property
    def off_centre_m(self) -> float:
        """A vehicle this near to the middle of its lane keeps to it."""
        return self.same_lane_m / 2


@dataclass(frozen=True)
class TrajectorySettings:
    cusp_deg: float = 150.0  # a turn this sharp within two stations is a manoeuvre, not a road
    shunting_m: float = 30.0  # a shorter move forwards, before or after reversing, is part of a manoeuvre
    brief_doubt_m: float = 50.0  # a drive that fits before and after this much is not in the wrong place
    overlap_m: float = 15.0  # of the parts of one trajectory, so that they match each other again
    misplaced_m: float = 5.0  # a badly placed vehicle this near to a well placed one is probably in its lane


@dataclass(frozen=True)
class LaneChangeSettings:
    clear_m: float = 0.9  # half a car: nearer than this, it has not left the line
    arrived_share: float = 0.45  # of a lane's width: this far from the line, a car has all but reached the middle
    settled_m: float = 10.0  # beside a line with nothing beyond, a car must stay this long to show a lane
    narrow_share: float = 0.2  # of a change; with no room for a lane on more of it, a lane opens or ends there
    steady_m: float = 0.6  # a lane is followed without traffic while its width changes by less
    overtaking_m: float = 400.0  # a shorter stay in another lane says little about that lane
    stopping_m: float = 120.0  # a drive that ends this soon after leaving the road has pulled over
    opposed_share: float = 0.3  # of a stay that meets oncoming traffic, which makes it a stay on the wrong side
    longest_m: float = 250.0  # of a change between lanes that no line divides


@dataclass(frozen=True)
class GraphSettings:
    unaligned_sigmas: float = 4.5  # apart in one lane where no line aligned them: three sigma of their difference
    level_m: float = 1.8  # in height within one lane; the storeys of a car park are 2.5 m or more apart
    parallel_deg: float = 22.0  # between the vehicles of one lane
    abreast_deg: float = 32.0  # between a lane and a change from it, or two versions of a tight bend
    deciding_share: float = 0.85  # of a centreline that must look like a double or a lane change; its ends never do
    together_m: float = 12.0  # trajectories that stay together for less than this only cross
    parting_m: float = 0.25  # a branch starts where it has moved this far from its trunk
    scatter_m: float = 0.9  # by which the vehicles of one lane may differ for long
    taper_m: float = 60.0  # how far back the start of a branch is sought
    slack_m: float = 20.0  # by which two drives, or two tiles, may disagree on where a branch starts
    blend_m: float = 15.0  # over which a branch is bent on to its trunk
    gap_m: float = 15.0  # a lane that ends this shortly before another begins, in line with it, is the same
    shortest_m: float = 4.0  # from one split or merge to the next: a car's length
    spur_m: float = 14.0  # a dead end shorter than this is where some drive began or stopped


@dataclass(frozen=True)
class EdgeSettings:
    step_m: float = 1.5  # between the points of an edge: 3 cm off the tightest kerb
    smooth_m: float = 2.0  # sigma of the smoothing of centrelines, which takes out the kinks between stations
    parallel_deg: float = 20.0  # between a lane and a line that bounds it
    nearest_m: float = 0.8  # a line nearer to the middle of the traffic is being crossed
    furthest_m: float = 2.6  # a line further away bounds the lane only together with one on the other side
    crossing_slope: float = 0.003  # metres sideways for each metre on: the gentlest taper that traffic crosses
    shortest_m: float = 6.0  # of a boundary, and of a pair of neighbours; less is noise
    fade_m: float = 12.0  # from where a line ends to where the edge is at half the lane's width
    width_fade_m: float = 96.0  # from where both lines end to the usual width, so that junctions keep their arms' width
    worn_m: float = 35.0  # a shorter gap in a line is wear, or a detector's miss
    virtual_gap_m: float = 1.0  # edges without a line that are closer than this are the one edge of two neighbours


@dataclass(frozen=True)
class SectionSettings:
    longest_m: float = 250.0  # so that a change of the map replaces little
    turn_deg: float = 100.0  # Lanelet2 tells left from right by geometry, which fails on a horseshoe
    blend_m: float = 10.0  # over which an edge is bent on to a corner that it shares
    most_lanes: int = 12  # side by side in one direction; it only bounds the walk across a carriageway
    tolerance_m: float = 0.02  # of the published polylines, well under the lines' own error

    @property
    def snap_m(self) -> float:
        """Cuts of neighbouring lanes this close are one, since the edges have no points between them."""
        return EDGE.step_m

    @property
    def shortest_m(self) -> float:
        """No cut is made this near another, unless lanes split or merge there. Both may snap and leave a step."""
        return 3 * self.snap_m


@dataclass(frozen=True)
class JunctionSettings:
    turn_deg: float = 30.0  # lanes that cross or part at a wider angle make a junction, and a sharper bend is a turn
    reach_m: float = 36.0  # from a split or a merge to the end of the widest turn, and from a stop line to a junction
    turned_share: float = 0.9  # of its angle, where a turn is as good as over; the rest is noise and the road's bend
    join_m: float = 12.0  # a shorter stretch within or beside a junction, about two cars, is part of it
    past_stop_m: float = 0.5  # a lane ends this far beyond its stop line, so that it surely crosses it


@dataclass(frozen=True)
class SpeedSettings:
    carriageway_m: float = 20.0  # to either side of the nearest drive that saw a sign: six lanes
    least_vehicles: int = 3  # with two, each driver could work out the other's speed
    step_kmh: float = 5.0  # of the usual speed, so that it is nobody's own and seldom changes


@dataclass(frozen=True)
class BorderSettings:
    overlap_m: float = 8.0  # lanes reach this far beyond their tile, which is more than a cut may move
    furthest_m: float = 90.0  # that a tile keeps a junction beyond its border; the window ends 60 m further on
    shortest_m: float = 2.0  # of what is cut off a lane; nearer to its end, the end moves instead
    covered_share: float = 0.6  # of a lane that another tile's must cover to replace it: clearly most of it
    line_m: float = 0.8  # from an edge to its published line: a shared edge lies between the halves of a double line

    @property
    def near_m(self) -> float:
        """More than any lane reaches beyond its tile."""
        return self.furthest_m + 2 * GRAPH.slack_m


WIDTH = WidthSettings()
TRAJECTORY = TrajectorySettings()
LANE_CHANGE = LaneChangeSettings()
GRAPH = GraphSettings()
EDGE = EdgeSettings()
SECTION = SectionSettings()
JUNCTION = JunctionSettings()
SPEED = SpeedSettings()
BORDER = BorderSettings()
