"""The settings of the fusion. One set serves all roads. A threshold that one function alone needs stands beside it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ConsensusSettings:
    least_gate_m: float = 0.6  # sightings this close may show one line, however sure they claim to be
    most_gate_m: float = 1.3  # however unsure they are: well under half a lane
    gate_sigmas: float = 3.5  # between those two, the gate follows the sighting's own error
    error_stations: int = 21  # a drive's relative error is averaged over 100 m
    misfit_share: float = 0.6  # of a drive's lines contradicted by others, at which it is left out there
    cover_sigmas: float = 2.0  # a sighting this close to a better one brings the merge nothing new
    double_line_m: tuple[float, float] = (0.15, 0.9)  # lines this far apart, both seen by most drives, stay two


@dataclass(frozen=True)
class OverlapSettings:
    gate_m: float = 0.4  # the paper's Γ: lines this close are one
    step_m: float = 1.0  # between pseudo measurements, so that the shortest span has two
    least_m: float = 2.0  # the paper's τ, as a length: a shorter overlap is none
    least_interior_m: float = 15.0  # lines that meet for less and both go on merely cross
    hole_m: float = 6.0  # a shorter parting is noise, not an island
    stub_m: float = 5.0  # a shorter branch is a frayed end
    branch_deg: float = 10.0  # a line that ends on another more steeply is left as it is: tying would hook it
    bridge_m: float = 12.0  # ends that face each other are joined over this gap: that between two dashes


@dataclass(frozen=True)
class FitSettings:
    spacing_m: tuple[float, float] = (2.0, 6.0)  # of control points, within which the drives' own is taken
    cauchy_sigmas: float = 3.0  # a sighting this far from the line counts half
    # A line's curvature rate, in 1/m², is held to its own plus what the speed of its traffic allows.
    jerk_m_s3: float = 0.2  # sideways, on an ordinary stretch; transition curves are laid out for 0.3 to 0.9
    curvature_rate: tuple[float, float] = (5e-6, 1e-2)  # from a motorway's to a kerb's corner
    curvature_rate_leeway: float = 2.0  # on the square of its own, or every corner would shrink from round to round
    curvature_rate_window_m: float = 20.0  # over which its own is averaged: the length of a corner
    rounds: int = 3  # of reweighting; a fourth moves nothing
    draft_rounds: int = 2  # for the fit that only decides which lines are one
    # Of the lateral scale of a camera that no other vehicle checks. It falls with the number of vehicles, and not
    # with its root, since alignment also corrects the odd one out.
    lone_scale_sigma: float = 0.05


@dataclass(frozen=True)
class SupportSettings:
    """Evidence for a line, per metre of it."""

    first_sighting: float = 1.0  # one witness alone invents lines now and then
    further_sighting: float = 2.5  # two hardly ever invent the same
    miss: float = 0.7  # a witness had it in plain sight, and did not see it
    unseen: float = 0.2  # nobody saw it: a bridged gap
    line_cost: float = 10.0  # what a line must gather to exist, and a gap to break it
    rival_m: float = 2.0  # like lines this close bound no lane, so they are one unless seen together
    shortest_m: float = 3.0  # one dash
    sight_margin_m: float = 0.3  # a detector's last stretch of reach is not plain sight
    type_change_m: float = 10.0  # what a change of type must gather, in metres of one witness's vote
    faint_vote: float = 0.02  # of a line of unknown or outvoted type


@dataclass(frozen=True)
class ChangeSettings:
    """Log-likelihoods for the road having changed between two passes."""

    hit: float = 3.8  # a line is seen nine times in ten where it is, and once in fifty where it is not
    miss: float = 2.3  # and so missed once in ten
    other_type: float = 2.0  # a detector names the wrong type about once in eight
    cost: float = 3.0  # one stretch in twenty changes between two passes that are long apart
    haste_cost: float = 0.4  # more for each factor e by which the time between the passes is short of a season
    season_s: float = 30 * 86400.0  # what roadworks take
    length_m: float = 25.0  # a detector's misses last about this long, and count once
    line_cost: float = 6.0  # what a stretch of line must gather, as there are hundreds that might change by chance
    surroundings_m: float = 100.0  # moved paint tapers in, too near the old to be told from it


@dataclass(frozen=True)
class LandmarkSettings:
    """For signs, stop lines, crosswalks and lights."""

    gate_m: float = 3.0  # sightings this close may show one thing, as alignment is weak along the road
    floor_m: float = 0.15  # a sighting's error beyond its stated covariance, which alignment leaves
    shared_error_m: float = 1.5  # no detector errs this much; timing does, and alike for a whole fleet
    sight_margin_m: float = 1.0  # a pass this much further to the side than a witness is still in its lane
    doubt: float = 0.7  # what a miss counts against that of a line: lorries hide one sign in five
    change_evidence: float = 1.0  # so that it takes three misses, after a long pause, for a sign to go
    miss: float = 0.3  # sightings that a miss cancels: what one pass in four sees, exists


CONSENSUS = ConsensusSettings()
OVERLAP = OverlapSettings()
FIT = FitSettings()
SUPPORT = SupportSettings()
CHANGE = ChangeSettings()
LANDMARKS = LandmarkSettings()
