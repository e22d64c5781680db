"""The paper's first experiment: wrong associations of Gibbs sampling and of clustering with assignment.

    python -m benchmarks.association [--tune]

The logs are simulated, with true poses, cross paint and merged detections. A tracked line *follows* the true line
that gave it most of its recent points. Once it is confirmed, it errs in a slab if it

- takes three or more points of other paint that lie over 0.5 m from the line it follows (a line that joins
  that one within 20 m is no other paint, as either branch of a split may be followed), or
- loses that line: three or more of its points are there, and tracked lines that follow it get under half.

Points count by their probability. Errors of one line within 12 m of each other are one wrong association.
"""

import argparse
from collections import Counter, defaultdict
from itertools import product

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.formats.log import log_from_dict
from b2fmap.geometry.geodesy import to_ecef
from b2fmap.simulation import island, motorway, paths
from b2fmap.simulation.sensors import Devices, simulate_log
from b2fmap.simulation.sensors_camera import CLUTTER, Camera
from b2fmap.vehicle.mapping.association import GibbsAssociation
from b2fmap.vehicle.mapping.pmb import LineFilter
from b2fmap.vehicle.pipeline import Pipeline
from b2fmap.vehicle.settings import LINES
from b2fmap.vehicle.tracker import replay
from benchmarks.clustering_baseline import DensityClusters, DetectorClusters

FAR_M, JOIN_M, POINTS, ONE_EVENT_SLABS, MEMORY = 0.5, 20.0, 3, 4, 0.5
TEST_SEEDS, TUNING_SEEDS = range(16), range(100, 108)
BASELINES = (DetectorClusters(3.0), DensityClusters(1.5, 1.5, 1))  # the best of each kind under --tune
CANDIDATES = (
    *(DetectorClusters(gate) for gate in (1.5, 2.0, 2.5, 3.0, 4.0)),
    *(DensityClusters(*choice) for choice in product((1.0, 1.5, 2.0), (1.5, 4.0), (1, 3))),
)


class SlabRecorder(LineFilter):
    def __init__(self):
        super().__init__(None)
        self.slabs = []

    def step(self, slab):
        self.slabs.append(slab)


class Case:
    """One simulated log, cut into slabs once, with the truth about each point."""

    def __init__(self, seed):
        road = island(600, seed=seed) if seed % 4 == 3 else motorway(seed=seed)
        camera = Camera(cross_paint_every_m=100, merged=0.1, noise=2.5 if seed % 8 == 5 else 1.0)
        log = simulate_log(road, seed % len(road.routes), seed=seed, devices=Devices(poses=True), camera=camera)
        recorder = SlabRecorder()
        replay(log_from_dict(log.document), Pipeline(recorder, None))
        self.slabs = recorder.slabs
        self.sources = [np.array([log.sources[t][i] for t, i in zip(s.frame_t, s.index)], int) for s in self.slabs]
        self.lines = [cKDTree(to_ecef(road.frame.to_geodetic(paths.resample(x.points, 0.1)))) for x in road.lines]
        self.paint = cKDTree(np.vstack([tree.data for tree in self.lines]))

    def count(self, association):
        """Wrong associations of each kind, and the metres of uploaded line that are on and off the paint."""
        tracker, totals, last_error = LineFilter(association), Counter(), {}
        history = defaultdict(lambda: np.zeros(len(self.lines)))
        for step, (slab, sources) in enumerate(zip(self.slabs, self.sources)):
            followed = {
                line: history[line].argmax()
                for line in tracker.alive
                if line.slabs_seen >= LINES.least_slabs and history[line].max() > 0
            }
            shares = tracker.step(slab)
            for line, share in shares.items():
                own = np.bincount(sources[sources >= 0], share[sources >= 0], len(self.lines))
                history[line] = history[line] * MEMORY ** min(own.sum(), 1) + own
            for line, truth in followed.items():
                if kind := self._error(slab, sources, shares, line, truth, history):
                    totals[kind] += step - last_error.get(truth, -np.inf) > ONE_EVENT_SLABS
                    last_error[truth] = step
        tracker.end_all()
        for line in tracker.lines:
            controls = to_ecef(line.control_points)
            off = self.paint.query((controls[:-2] + 6 * controls[1:-1] + controls[2:]) / 8)[0] > 0.3
            totals.update(on=3 * int((~off).sum()), off=3 * int(off.sum()), lines=1)
        return totals

    def _error(self, slab, sources, shares, line, truth, history):
        left, centres, up = (np.array([getattr(s, name) for s in slab.stations]) for name in ("left", "centre", "up"))
        points = slab.basis @ centres + slab.offset_m[:, None] * (slab.basis @ left) + slab.height_m[:, None] * up[1]
        distances = np.array([tree.query(points, distance_upper_bound=FAR_M)[0] for tree in self.lines])
        foreign = (sources != CLUTTER) & (distances[truth] > FAR_M)
        if line in shares and shares[line][foreign].sum() > POINTS - 0.5:
            here = self.lines[truth].data[self.lines[truth].query_ball_point(centres[1], JOIN_M)]
            joining = [i for i, tree in enumerate(self.lines) if (tree.query(here)[0] < FAR_M).any()]
            foreign &= ~np.isin(sources, joining) & (distances[joining] > FAR_M).all(axis=0)
            if shares[line][foreign].sum() > POINTS - 0.5:
                return "takes"
        # Where two true lines are closer than FAR_M, either may have the points.
        own = (sources == truth) & ((distances < FAR_M).sum(axis=0) == 1)
        kept = sum(shares[x][own].sum() for x in shares if x is line or history[x].argmax() == truth)
        return "loses" if own.sum() >= POINTS and kept < own.sum() / 2 else None


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tune", action="store_true", help="try every setting of the baselines, on other logs")
    tune = parser.parse_args().tune
    cases = [Case(seed) for seed in (TUNING_SEEDS if tune else TEST_SEEDS)]
    print(f"{len(cases)} simulated logs\nwrong = takes + loses   lines   m on paint   m off")
    for association in (GibbsAssociation(0), *(CANDIDATES if tune else BASELINES)):
        n = sum((case.count(association) for case in cases), Counter())
        name = "Gibbs sampling" if isinstance(association, GibbsAssociation) else association
        wrong = f"{n['takes'] + n['loses']:5}   {n['takes']:5}   {n['loses']:5}"
        print(f"{wrong}   {n['lines']:5}   {n['on']:10}   {n['off']:5}   {name}", flush=True)


if __name__ == "__main__":
    main()
