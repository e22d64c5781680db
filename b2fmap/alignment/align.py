"""The alignment of one window, from the uploaded poses to their corrections."""

from dataclasses import replace

import numpy as np

from b2fmap.alignment.graph import PoseGraph
from b2fmap.alignment.icp import icp_closures, match_lines
from b2fmap.alignment.keyframes import Closures, choose_keyframes
from b2fmap.alignment.levels import datum_offsets, height_closures
from b2fmap.alignment.line_ends import end_closures
from b2fmap.alignment.repaint import Repaint, confirmed_repaint, suspected_repaint
from b2fmap.alignment.search import Search
from b2fmap.alignment.settings import ROUNDS, Round
from b2fmap.alignment.uncertainty import position_sigma_m
from b2fmap.alignment.widths import widening
from b2fmap.arrays import Floats
from b2fmap.scene.sign_groups import group_signs
from b2fmap.scene.tables import PoseCorrections, Scene


class _Estimate:
    """A window's corrections so far, and the steps that improve them."""

    def __init__(self, uploaded: Scene) -> None:
        self.uploaded, self.keyframes = uploaded, choose_keyframes(uploaded)
        still = PoseCorrections.none(len(uploaded.tracks))
        self._lift = still.shift + datum_offsets(uploaded, self.keyframes)[uploaded.tracks.drive, None] * [0, 0, 1]
        self._widen: Floats = np.zeros(len(uploaded.drives))
        lifted = uploaded.moved(replace(still, shift=self._lift)) if self._lift.any() else uploaded
        self.graph = PoseGraph(lifted, self.keyframes)
        self.graph.solve(height_closures(lifted, self.keyframes), ROUNDS.search_sigmas[:1])

    def motion(self) -> PoseCorrections:
        shift, turn = self.graph.corrections()
        return PoseCorrections(shift + self._lift, turn, self._widen[self.uploaded.tracks.drive])

    def scene(self) -> Scene:
        return self.uploaded.moved(self.motion())

    def search(self) -> Search:
        return Search(self.scene(), self.keyframes, self.motion().shift[:, :2])

    def icp(self, round: Round, repaint: Repaint | None = None) -> Closures:
        scene = self.scene()
        matches, weight = match_lines(scene, self.keyframes, round, repaint)
        closures = Closures.concatenate(
            [icp_closures(scene, self.keyframes, matches, weight), end_closures(scene, self.keyframes)]
        )
        self.graph.solve(closures, (round.cauchy_sigmas,), scene, group_signs(scene, round.sign_gate_m))
        if round.widths:
            self._widen = widening(scene, self.keyframes, matches, weight, self._widen)
        return closures


def align(uploaded: Scene) -> tuple[PoseCorrections, Floats]:
    """The correction of each station, and the horizontal error that is left in it."""
    estimate = _Estimate(uploaded)
    graph = estimate.graph

    search = estimate.search()
    heights = height_closures(search.scene, estimate.keyframes)
    graph.solve(Closures.concatenate([heights, search.pair_closures()]), ROUNDS.search_sigmas)
    for _ in range(ROUNDS.rematches):
        moved = estimate.search().rematch()
        graph.shift(moved)
        estimate.icp(ROUNDS.wide)
        if not moved.any():
            break

    repaint = suspected_repaint(estimate.scene())
    if repaint:
        for _ in range(2):
            estimate.icp(ROUNDS.repaint, repaint)
        repaint = confirmed_repaint(estimate.scene(), repaint)
        estimate.icp(ROUNDS.wide, repaint)

    for round in ROUNDS.near:
        estimate.icp(round, repaint)
    closures = estimate.icp(ROUNDS.final, repaint)
    motion = estimate.motion()
    return motion, position_sigma_m(uploaded, estimate.keyframes, closures, motion)
