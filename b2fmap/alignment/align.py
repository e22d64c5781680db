"""The alignment of one window, from the uploaded poses to their corrections."""

from dataclasses import dataclass, replace

import numpy as np

from b2fmap.alignment.crowd import Crowd
from b2fmap.alignment.graph import PoseGraph
from b2fmap.alignment.icp import icp_closures, match_lines
from b2fmap.alignment.islands import island_closures
from b2fmap.alignment.keyframes import Closures, choose_keyframes
from b2fmap.alignment.landmarks import on_shared_landmarks, with_junction_landmarks
from b2fmap.alignment.levels import datum_offsets, height_closures
from b2fmap.alignment.line_ends import end_closures
from b2fmap.alignment.moving import estimated
from b2fmap.alignment.repaint import Repaint, confirmed_repaint, suspected_repaint
from b2fmap.alignment.scales import lateral_scales
from b2fmap.alignment.search import Search
from b2fmap.alignment.settings import LANE_CHOICE, ROUNDS, SEARCH, VEHICLES, Round
from b2fmap.alignment.uncertainty import Ties
from b2fmap.alignment.vehicles import believable_sigma_m
from b2fmap.arrays import Floats, Mask
from b2fmap.geometry.rays import RayHits
from b2fmap.scene.sign_groups import group_signs
from b2fmap.scene.tables import PoseCorrections, Scene


@dataclass(frozen=True, eq=False)
class Alignment:
    """Each column has a row for each station."""

    corrections: PoseCorrections
    sigma_m: Floats  # the horizontal error that is left
    lane_uncertain: Mask
    understated: Mask  # the other vehicles refute its stated sigma
    calibrated: Mask  # other vehicles saw its lines, and so showed its camera's scale


class _Estimate:
    """A window's corrections so far, and the steps that improve them."""

    def __init__(self, uploaded: Scene, sigma_m: Floats, share: Floats) -> None:
        self.keyframes = choose_keyframes(uploaded)
        self._believed = replace(uploaded, tracks=replace(uploaded.tracks, sigma_m=sigma_m))
        self._lift_m = datum_offsets(self._believed, self.keyframes)[uploaded.tracks.drive]
        self._lateral_scale: Floats = np.zeros(len(uploaded.drives))
        self.graph = PoseGraph(uploaded, self.keyframes, self._lift_m)
        self.graph.hold(sigma_m, share)
        self.graph.solve(height_closures(self.scene(), self.keyframes), ROUNDS.search_sigmas[:1])

    def corrections(self) -> PoseCorrections:
        return PoseCorrections(*self.graph.corrections(), self._lateral_scale[self._believed.tracks.drive])

    def gnss_residual(self) -> Floats:
        """How far (stations, 3) the estimate is from each station's fixes, once its heights have the common datum."""
        return self.corrections().shift - self._lift_m[:, None] * [0, 0, 1]

    def scene(self) -> Scene:
        return estimated(self._believed, self.corrections())

    def _search(self, settled: Mask, expected: Floats) -> Search:
        return Search(self.scene(), self.keyframes, self.corrections().shift[:, :2] - expected, settled)

    def bring_together(self, crowd: Crowd) -> tuple[Scene, RayHits]:
        """Put each visit within reach of ICP, and take its first steps. Returns what the last of them does."""
        rows = self.keyframes.rows
        lane_shift = crowd.lane_shift()
        # On an open road, a window adds nothing to what kilometres have said of a camera that sees only its own lane.
        settled = crowd.on_open_road() & (self._believed.tracks.reach_m < LANE_CHOICE.own_lane_m)
        expected = lane_shift * settled[:, None]
        unsure = ~settled & (crowd.margin() < SEARCH.settled_margin)
        if unsure.mean() > SEARCH.most_unsure:
            self.graph.shift(expected[rows])
            search = self._search(settled, expected)
            closures = [height_closures(search.scene, self.keyframes), search.pair_closures()]
            self.graph.solve(Closures.concatenate(closures), ROUNDS.search_sigmas)
            round = ROUNDS.wide
            doubtful = np.arange(self._believed.visits)
        else:
            self.graph.shift(lane_shift[rows])
            round = ROUNDS.unsearched
            unsure |= ~self._believed.tracks.has_gnss  # it may be far off along the road
            doubtful = np.flatnonzero(np.bincount(self._believed.visit, unsure - SEARCH.most_unsure) > 0)
        for _ in range(ROUNDS.rematches):
            moved = self._search(settled, expected).rematch(doubtful) if len(doubtful) else np.zeros((len(rows), 2))
            self.graph.shift(moved)
            matched = self.icp(round)
            round = ROUNDS.wide
            if not moved.any():
                break
        return matched

    def icp(self, round: Round, repaint: Repaint | None = None, scales: bool = False) -> tuple[Scene, RayHits]:
        """One round of matching and solving. Returns the scene that it started from, and its matches."""
        scene = self.scene()
        matches, weight = match_lines(scene, self.keyframes, round, repaint)
        closures = [
            icp_closures(scene, self.keyframes, matches, weight),
            end_closures(scene, self.keyframes),
            *island_closures(scene, self.keyframes),
        ]
        self.graph.solve(
            Closures.concatenate(closures), (round.cauchy_sigmas,), scene, group_signs(scene, round.sign_gate_m)
        )
        if scales:
            self._lateral_scale = lateral_scales(scene, self.keyframes, matches, weight, self._lateral_scale)
        return scene, matches

    def refine(self, repaint: Repaint | None) -> tuple[Scene, RayHits]:
        """The last rounds. Views that were much too wide have pushed the lanes apart, and take more of them."""
        for _ in range(ROUNDS.recalibrations):
            before = self._lateral_scale
            self.icp(ROUNDS.near, repaint, scales=True)
            if np.std((self._lateral_scale - before)[self._believed.tracks.drive]) < VEHICLES.settled_scale:
                break
        return self.icp(ROUNDS.final, repaint, scales=np.abs(self._lateral_scale).max() > VEHICLES.faulty_scale)

    def _correct_slipped_cameras(self) -> bool:
        """A vehicle that sees too wide, and drove last, looks like roadworks. If many vehicles do, it is roadworks."""
        self.icp(ROUNDS.near, scales=True)
        tracks = self._believed.tracks
        slipped = np.abs(self._lateral_scale) > VEHICLES.faulty_scale
        share = len(np.unique(tracks.vehicle[slipped[tracks.drive]])) / len(np.unique(tracks.vehicle))
        self._lateral_scale = self._lateral_scale * (slipped & (share < VEHICLES.most_faulty))
        if self._lateral_scale.any():
            self.icp(ROUNDS.wide)
        return bool(self._lateral_scale.any())

    def repaint(self) -> Repaint | None:
        suspected = suspected_repaint(self.scene())
        if suspected and self._correct_slipped_cameras():
            suspected = suspected_repaint(self.scene())
        if not suspected:
            return None
        for _ in range(2):
            self.icp(ROUNDS.repaint, suspected)
        confirmed = confirmed_repaint(self.scene(), suspected)
        self.icp(ROUNDS.wide, confirmed)
        return confirmed


def align(uploaded: Scene, crowd: Crowd) -> Alignment:
    uploaded = with_junction_landmarks(uploaded)
    stated_m = uploaded.tracks.sigma_m
    believable_m = np.column_stack([believable_sigma_m(axis, uploaded.tracks.vehicle) for axis in stated_m.T])
    share = crowd.vehicle_share()
    estimate = _Estimate(uploaded, believable_m, share)
    keyframes = estimate.keyframes

    scene, matches = estimate.bring_together(crowd)
    repaint = estimate.repaint()

    ties = Ties(replace(scene, tracks=uploaded.tracks), keyframes, matches)
    residual = estimate.gnss_residual()
    sigma_m = ties.tested_sigma_m(believable_m, share, residual)
    pull = crowd.pull(residual, ties.information(sigma_m, share))
    if pull.any() or (sigma_m != believable_m[keyframes.rows[keyframes.of_station]]).any():
        estimate.graph.hold(sigma_m, share, pull)

    scene, matches = estimate.refine(repaint)

    ties = Ties(scene, keyframes, matches)
    outside = crowd.outside_information()
    passes = ties.drives() + outside * believable_m[:, 0] ** 2
    variance = (1 + VEHICLES.fleet_error * (passes - 1)) / (ties.information(sigma_m, share) + outside)
    variance *= ties.scatter(np.minimum(sigma_m, believable_m), estimate.gnss_residual())
    doubt, doubt_m2 = crowd.lane_doubt()
    open_lane = ~on_shared_landmarks(scene, ROUNDS.final.sign_gate_m)
    return Alignment(
        corrections=estimate.corrections(),
        sigma_m=np.sqrt(variance + open_lane * doubt_m2),
        lane_uncertain=open_lane & (doubt > LANE_CHOICE.most_doubt),
        understated=sigma_m[:, 0] > 2 * stated_m[keyframes.rows[keyframes.of_station], 0],
        calibrated=ties.with_other_vehicles(),
    )
