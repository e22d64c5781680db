"""The update of all hypotheses with one frame of the camera."""

import math
from dataclasses import dataclass

from b2fmap.formats.log_frames import Frame
from b2fmap.vehicle.localiser.branching import other_places, survivors
from b2fmap.vehicle.localiser.hypothesis import HEADING, Hypothesis
from b2fmap.vehicle.localiser.landmarks import correct_with_landmark, sightings
from b2fmap.vehicle.localiser.markings import Points, pair_up, usable_points
from b2fmap.vehicle.localiser.registration import Fit, fit
from b2fmap.vehicle.localiser.settings import CAMERA, FIXES, HYPOTHESES
from b2fmap.vehicle.localiser.surroundings import LaneMatch, Surroundings
from b2fmap.vehicle.localiser.taper import note_pull

_TRACKING_REACH_M = 2.0
_LEAST_MATCHED = 0.4  # markings, for a frame to have seen the map
_WORSE_EVIDENCE = 1.0  # a new place is kept only if it fits no worse than this beside the old


@dataclass(frozen=True)
class Learnt:
    """What the frames have shown of the detector and the map."""

    noise: float = 1.0  # the detector's, as a multiple of the usual
    map_sigma_m: float = FIXES.usual_map_sigma_m  # of the lines in view
    lines: float = 2.0  # how many of them are seen

    def after(self, result: Fit) -> "Learnt":
        if result.matched < _LEAST_MATCHED:
            return self
        gain = 1 / CAMERA.learning_frames
        noise = self.noise * math.sqrt(1 + gain * (result.scatter - 1))
        map_sigma_m = self.map_sigma_m + gain * (result.map_sigma_m - self.map_sigma_m)
        lines = self.lines + gain * (result.matched - self.lines)
        return Learnt(min(max(noise, 1.0), CAMERA.most_noise), map_sigma_m, lines)


def correct_with_frame(
    hypotheses: list[Hypothesis],
    frame: Frame,
    around: Surroundings,
    learnt: Learnt,
    driven_m: float,
    gnss_sigma_m: float,
) -> tuple[list[Hypothesis], Learnt]:
    """`driven_m` is the distance since the last frame. The hypotheses come and go best first."""
    points = usable_points(frame, learnt.noise)
    news = min(driven_m / HYPOTHESES.evidence_m, 1.0)
    updated = []
    for hypothesis in hypotheses:
        best = hypothesis is hypotheses[0]
        results = _with_markings(hypothesis, points, around, gnss_sigma_m, driven_m, best)
        for each, result in results:
            updated.append(each)
            if result is None:
                continue
            each.log_weight += news * (result.evidence + _log_prior(each))
            if result.matched > _LEAST_MATCHED:
                each.unmatched_m = 0.0
            if best and each is hypothesis:
                learnt = learnt.after(result)
    updated = survivors(updated)
    for sighting in sightings(frame):
        for each in updated:
            each.log_weight += news * correct_with_landmark(each, sighting, around.landmarks, driven_m)
    return sorted(updated, key=lambda each: -each.log_weight), learnt


def _log_prior(hypothesis: Hypothesis) -> float:
    off_lane = hypothesis.off_lane_m > 0
    return off_lane * math.log(HYPOTHESES.off_lane) + hypothesis.moved_paint * math.log(HYPOTHESES.moved_paint)


def _with_markings(
    hypothesis: Hypothesis, points: Points, around: Surroundings, gnss_sigma_m: float, driven_m: float, best: bool
) -> list[tuple[Hypothesis, Fit | None]]:
    """The hypothesis and those that branch from it. A vague one is not fitted: it stands for a road not on the map."""
    if not len(points):
        return [(hypothesis, None)]
    if hypothesis.vague():
        hypothesis.pulls = ()
        due = best or hypothesis.unsearched_m > HYPOTHESES.search_every_m
        branches = other_places(hypothesis, points, around.lines, gnss_sigma_m) if due else []
        return [(hypothesis, None), *((child, found) for child, found in branches if found.matched > _LEAST_MATCHED)]
    every_m = HYPOTHESES.search_every_m / (5 if hypothesis.unmatched_m > HYPOTHESES.search_every_m / 5 else 1)
    due = best and hypothesis.unsearched_m > every_m
    branches = other_places(hypothesis, points, around.lines, gnss_sigma_m) if due else []
    before = hypothesis.state.copy()
    result = fit(hypothesis, points, pair_up(hypothesis, points, around.lines, _TRACKING_REACH_M))
    least = max(result.evidence - _WORSE_EVIDENCE, 0)
    results = [(hypothesis, result), *((child, found) for child, found in branches if found.evidence > least)]
    for each, _ in results:
        note_pull(each, each.state - before, driven_m)
    return [*results]


def lane_of(hypothesis: Hypothesis, around: Surroundings, gnss_height_m: float) -> LaneMatch | None:
    on_deck = not math.isnan(hypothesis.height_m)
    height_m = hypothesis.height_m if on_deck else gnss_height_m
    return around.lane_at(hypothesis.position, hypothesis.state[HEADING], height_m, on_deck)


def follow_lane(hypothesis: Hypothesis, around: Surroundings, gnss_height_m: float) -> None:
    """Take its lane's height. Away from lanes it forgets its deck, and GNSS chooses the next."""
    if hypothesis.off_lane_m > HYPOTHESES.evidence_m:
        hypothesis.height_m = math.nan
    if lane := lane_of(hypothesis, around, gnss_height_m):
        hypothesis.height_m = lane.height_m
        hypothesis.off_lane_m = 0.0
