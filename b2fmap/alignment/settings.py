"""Every threshold of the alignment. One set serves all roads."""

from dataclasses import dataclass

import numpy as np

from b2fmap.arrays import Floats
from b2fmap.scene.summaries import SPACING_STATIONS


@dataclass(frozen=True)
class TransectSettings:
    half_width_m: float = 20.0  # a carriageway of four lanes from its edge, and GNSS's error
    crossing_spacings: float = 0.55  # a summary's row stands for half its spacing either way, and a little for bends
    covered_spacings: float = 0.75  # with a transect this near, it needs none of its own


@dataclass(frozen=True)
class LaneChoiceSettings:
    """Scores are log-likelihoods, tempered because a detector's mistakes persist."""

    line_tolerance_m: tuple[float, float] = (0.5, 1.25)  # two sightings are fully one line, and not at all
    own_lane_m: float = 3.5  # the lines of a car's own lane lie within this
    lane_width_m: tuple[float, float] = (2.5, 4.5)  # anything else between two lines is no lane
    phase_per_m: float = 0.06  # for being a whole number of lanes from the others, against half a lane more
    match_per_m: float = 0.02  # for each line in common beyond the first, if the camera sees past its own lane
    miss_per_m: float = 0.025  # for a line that one sees and the other should have: about one verdict in 150 m
    clash_per_m: float = 0.008  # for a line whose types differ: a wrong type lasts for 400 m, and has odds of 1 in 25
    usual_clashes: float = 0.08  # the share of types that differ between two right passes, which costs nothing
    fix_length_m: float = 2000.0  # GNSS's error is a new one after this
    stay_length_m: float = 2200.0  # and so is the choice of a lane
    # What a lane that one other pass left empty counts as having. An invented lane is worse than a missing one.
    empty_lane: float = 0.12
    full_lane: float = 0.5  # share of the passes from which on a lane is taken to exist
    oncoming_share: float = 0.1  # of the information in oncoming passes' GNSS
    drift_per_m: float = 0.003  # how fast GNSS's error changes, in sigmas
    view_sigma_m: float = 0.25  # of a pass's offset at a transect, from its heading and from rounding
    other_lane_m: float = 1.5  # shifts further apart than this are rival choices
    most_doubt: float = 0.05  # a lane that is wrong with a higher probability is marked as uncertain
    greatest_margin: float = 20.0  # in the log of the odds; surer than this makes no difference
    most_restarted: int = 64  # visits; among more, the first few do not mislead the rest
    sweeps: int = 6  # at most; two are usual


@dataclass(frozen=True)
class VehicleSettings:
    shared_error: float = 0.1  # share of the variance of its positions that all its drives have in common
    fleet_error: float = 0.004  # and that all vehicles have, from the same sky and the same buildings
    untested_share: float = 0.6  # of the usual vehicle's sigma, below which a claim must be borne out
    mounting_m: float = 0.07  # how well it knows where its camera is, against its antenna
    ordinary_m: float = 2.5  # any receiver is this good, and needs no test
    scale_sigma: float = 0.015  # of a sound camera's lateral scale
    drive_scale_sigma: float = 0.008  # and of its change from drive to drive, as with the load
    settled_scale: float = 0.018  # a round that changes the scales by less has found only sound cameras
    unexplained: float = 0.6  # share of its mismatch that a slipped camera's scale may leave
    most_faulty: float = 0.3  # share of the vehicles
    faulty_scale: float = 0.05  # a camera that is further off is reported


@dataclass(frozen=True)
class CrowdSettings:
    local_m: float = 25.0  # values at transects are spread along a track with this sigma: about their spacing
    smoothing_m: float = 120.0  # the same for the pull of passes outside the graph, which must not kink a line
    straightness: float = 0.93  # length of the mean heading over `smoothing_m`, on a bend of radius 300 m
    oncoming_leeway_m: float = 2.5  # the two directions' shifts start from different passes, and may differ by this
    oncoming_sigma_m: float = 0.8  # of one direction against the other; twice this is within ICP's reach
    ridge: float = 0.03  # a bend of under 10° says nothing along the road
    huber_sigmas: float = 1.5  # as in the graph


@dataclass(frozen=True)
class ClaimSettings:
    """Testing stated sigmas against the other vehicles."""

    tied_m: float = 220.0  # a line in common ties two drives over this much of the road round it
    failed_sigmas: float = 3.5  # an honest claim is this far off in one place of 500
    leeway_m: float = 0.15  # for alignment's own error, and for what all other receivers have in common
    least_information: float = 0.01  # in 1/m²: the others must know the place to 10 m, or the claim is untried
    discrediting_share: float = 0.3  # of the places where it was tried
    prior_drives: int = 4  # the stated sigmas count as this many drives' evidence on the true scatter
    most_sigmas: float = 5.0  # and one wild drive counts as no further off than this


@dataclass(frozen=True)
class LandmarkSettings:
    unseen_share: float = 0.3  # of a marking's extent, by which the middle of what was seen may be off
    same_view_m: float = 5.0  # a car this close to where a witness was had the sign in sight
    blind_misses: int = 4  # a sound detector misses four in a row once in a thousand times


@dataclass(frozen=True)
class PaceSettings:
    """How finely a visit is looked at, as (slow, fast). A road laid out for speed changes slowly along its length."""

    keyframe_stations: tuple[int, int] = (
        SPACING_STATIONS  # 20 and 40 m: a submap this short is rigid to a few centimetres
    )
    section_stations: tuple[int, int] = (2, 4)  # between the search's cross-sections
    sample_m: tuple[float, float] = (2.5, 10.0)  # between the points of a line that ICP matches


@dataclass(frozen=True)
class GraphSettings:
    fix_length_m: float = 800.0  # the fixes of this much road share their error, and count as one
    gnss_huber_sigmas: float = 1.5  # receivers are off by several sigma far more often than a Gaussian is
    # How the error of an upload's poses wanders, as random walks per √m, for a claimed GNSS error of 1.5 m.
    drift_m: float = 0.018  # 0.6 m in a kilometre
    drift_up_m: float = 0.04  # heights wander about twice as fast
    drift_heading_rad: float = 0.0004  # 0.7° in a kilometre
    drift_tilt_rad: float = 0.0002  # gravity holds it
    drift_gnss_m: float = 1.5  # an ordinary receiver
    drift_scales: tuple[float, float] = (0.25, 3.0)  # the drift follows the claim within these bounds
    odometry_cauchy_sigmas: float = 3.0  # lets a pose jump, as it does when GNSS returns
    attitude_rad: tuple[float, float, float] = (0.03, 0.03, 0.02)  # a straight drive's roll is otherwise free
    sign_floor_m: float = 0.15  # a sign's error beyond its stated covariance


@dataclass(frozen=True)
class LevelSettings:
    beside_m: float = 12.0  # tracks this close, before alignment, may be on one carriageway
    datum_m: float = 20.0  # no deck runs this far above a parallel road, so the device's heights are off
    deck_m: float = 4.5  # least height between two decks
    deck_evidence: float = 9.0  # χ² by which two levels must beat one
    lone_deck_evidence: float = 30.0  # the same if one level has a single visit, which may be a bad fix
    smoothing_m: float = 300.0  # two tracks are on one deck, or not, for this long
    sigma_m: float = 1.0  # of two tracks' difference in height: devices sit at different heights


@dataclass(frozen=True)
class SearchSettings:
    """Scores are log-likelihoods for `score_m` of road, tempered because a detector's mistakes persist."""

    score_m: float = 20.0  # a slow keyframe's length
    least_reach_m: float = 12.0  # three lanes: even good receivers are that far off now and then
    most_reach_m: float = 24.0  # the cost grows with its square
    reach_sigmas: float = 3.5  # of the difference of two passes
    reach_quantile: float = 0.7  # of the stated sigmas: where many are large, the small ones are suspect
    step_m: float = 0.4  # well within ICP's gate
    line_width_m: float = 0.5  # how far apart two sightings of a line may lie, beyond their sigmas
    widest_line_m: float = 1.3  # wider, and neighbouring lines would run together
    match: float = 0.25  # for each line in common beyond the first
    consensus_match: float = 0.45  # the same against all others, who have left few lines unseen
    first_match: float = 0.05  # any two lines can be laid on each other, so one alone says little
    clash: float = 0.5  # for a line in common whose types differ
    miss: float = 0.5  # for a line that the other vehicle should have seen and did not
    sign: float = 7.0  # for a sign in common
    sign_width_m: float = 0.8  # how far apart two sightings of it lie: two steps
    steepest_drift: float = 0.02  # metres of shift for each metre driven
    drift_length_m: float = 100.0  # or, with poor GNSS, one sigma in this distance
    drift_per_sigma: float = 3.0  # cost of changing the shift by one GNSS sigma at that rate
    jump_per_sigma: float = 8.0  # cost of changing it faster
    fix_length_m: float = 400.0  # less than in the graph, to hold its own against the lines' many scores
    levels: float = 1.5  # heights are not yet aligned, so lines may lie this many times further above or below
    vaguest_sign_m: float = 1.5  # a landmark with a larger sigma is left to the graph
    settled_margin: float = 6.0  # a lane choice with this lead needs no search of pairs
    most_unsure: float = 0.15  # and a window needs none, if no more than this share of its stations lack it
    sure_quantile: float = 0.8  # of the margins, which gets the full weight if it is less than `sure_margin`
    sure_margin: float = 12.0  # lead over the best rival at which a registration gets its full weight
    least_margin: float = 0.3  # a tie still counts for a little, or a drive would hang free
    sigma_m: float = 0.3  # of a sure registration
    partners: int = 4  # each visit is searched against this many others
    leaving_per_m: float = 0.1  # for leaving a lane that is settled: more than lines in common can gain
    rematch_m: float = 0.8  # a visit is moved when the consensus puts it this far from where it is


@dataclass(frozen=True)
class IcpSettings:
    noise_length_m: float = 25.0  # a line's sensing error is shared over this length
    partners: int = 3  # for each keyframe; the next takes others, so all are met within a few
    point_sigmas: float = 2.7  # a match that is this far off counts for a quarter
    least_bend: float = 0.0003  # share of the sideways information below which that along the road is noise
    damping: float = 1e-4  # share of a pair's information that holds each axis of its step at zero
    lever_m: float = 10.0  # for that, a radian counts as this far


@dataclass(frozen=True)
class EndSettings:
    sigma_m: float = 0.6  # of where a detector has a line begin or end
    gate_m: float = 4.0  # two sightings of one end lie within this along the line
    aside_m: float = 0.8  # and within this across it
    parallel_cosine: float = 0.9  # 25°
    clear_stations: int = 2  # an end this near its recording's is the recording's
    partners: int = 5  # of each sighting of an end


@dataclass(frozen=True)
class IslandSettings:
    largest_radius_m: float = 30.0  # larger islands are seldom round
    shortest_arc_m: float = 8.0  # less shows no radius
    misfit_m: float = 0.1  # a line further than this from its own circle is no arc
    centre_gate_m: float = 5.0  # how well a short arc shows its centre and its radius
    apart_cosine: float = 0.7  # 45°: two arcs so far apart show the radius
    opposite_cosine: float = -0.5  # 120°: arcs so far apart are out of each other's sight
    gate_m: float = 2.0  # between two sightings of the centre; more is likelier an oval island than GNSS
    sigma_m: float = 0.4  # by which an island is out of round


@dataclass(frozen=True)
class RepaintSettings:
    least_drives: int = 2  # on each side of the date
    gate_m: float = 1.8  # half a lane; paint that moved further is taken for the next line
    moved_m: float = 0.55  # less is within what alignment leaves
    length_m: float = 60.0  # over which it must have moved
    surroundings_m: float = 100.0  # moved paint tapers in
    around_m: float = 15.0  # the stations this near to a place vote on whether its paint has moved
    majority: float = 0.6  # of them
    suspicion: float = 0.15  # share of disagreeing kerbs, beyond chance, that a date must part
    trial_trust: float = 0.01  # in the paint across a suspected date: just enough to hold drives that see no kerb


@dataclass(frozen=True)
class Round:
    """One round of matching and solving."""

    gate_m: float  # lines further apart are not matched
    slack_m: float  # the misalignment still to be expected, which keeps honest gaps from passing for outliers
    sign_gate_m: float  # nor are landmarks
    cauchy_sigmas: float  # of the closures
    levelling_m: float  # added to every line's sigma, so that one near line, which may have moved, cannot rule


@dataclass(frozen=True)
class Rounds:
    """The schedule: kernels and gates shrink as the drives come together."""

    search_sigmas: tuple[float, ...] = (30.0, 3.0, 3.0, 1.0, 1.0)  # the kernel of each step after the search
    rematches: int = 4  # at most; one is usual
    # If nothing has yet brought the drives together along the road, `wide` begins as `unsearched`.
    unsearched: Round = Round(gate_m=1.5, slack_m=0.5, sign_gate_m=7.0, cauchy_sigmas=20.0, levelling_m=0.25)
    wide: Round = Round(gate_m=1.5, slack_m=0.5, sign_gate_m=4.0, cauchy_sigmas=10.0, levelling_m=0.25)
    repaint: Round = Round(gate_m=1.8, slack_m=1.0, sign_gate_m=4.0, cauchy_sigmas=30.0, levelling_m=0.25)
    recalibrations: int = 3  # times that `near` runs, at most
    near: Round = Round(gate_m=1.2, slack_m=0.2, sign_gate_m=3.0, cauchy_sigmas=5.0, levelling_m=0.07)
    final: Round = Round(gate_m=0.9, slack_m=0.12, sign_gate_m=2.5, cauchy_sigmas=3.0, levelling_m=0.0)


TRANSECTS = TransectSettings()
LANE_CHOICE = LaneChoiceSettings()
VEHICLES = VehicleSettings()
CROWD = CrowdSettings()
CLAIMS = ClaimSettings()
LANDMARKS = LandmarkSettings()
PACE = PaceSettings()
GRAPH = GraphSettings()
LEVELS = LevelSettings()
SEARCH = SearchSettings()
ICP = IcpSettings()
ENDS = EndSettings()
ISLANDS = IslandSettings()
REPAINT = RepaintSettings()
ROUNDS = Rounds()


def suspected_sigma_m(sigma_m: Floats) -> float:
    """The error to reckon with in any pass of a place where these sigmas are stated."""
    return float(np.quantile(sigma_m, SEARCH.reach_quantile))


def search_reach_m(sigma_m: Floats) -> float:
    """How far apart two passes with these GNSS errors may lie."""
    spread_m = SEARCH.reach_sigmas * np.sqrt(2) * suspected_sigma_m(sigma_m)
    return float(np.clip(spread_m, SEARCH.least_reach_m, SEARCH.most_reach_m))
