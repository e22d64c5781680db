"""What is learnt about the lane detector on the way, because no log states it: its noise, rate and clutter."""

import numpy as np

from b2fmap.arrays import Floats
from b2fmap.vehicle.mapping.slabs import Slab
from b2fmap.vehicle.mapping.trajectory import UNKNOWN, Trajectory
from b2fmap.vehicle.settings import LINES, SLABS

_BURST = 4.0  # one slab may raise the clutter as if it held this many times the usual; more is cross paint
_SLOWER = 4  # the odds of types are learnt this many times as slowly as the rest, as stray points are few


class Detector:
    def __init__(self) -> None:
        self.noise = LINES.first_noise  # scales `Slab.variance`
        self.rate = 1.0  # points that a frame puts on a line in a slab with paint, soon learnt
        self._clutter = LINES.first_clutter
        self._sharpest_m = LINES.vague_m
        # Points with a type and without, on lines and astray. Many detectors give no type to what they doubt.
        self._on_lines = np.zeros(2)
        self._astray = np.zeros(2)

    @property
    def vague_m(self) -> float:
        """The scatter about a line from which on this detector is guessing."""
        return max(LINES.vague_m, LINES.vague_ratio * self._sharpest_m)

    def clutter(self, slab: Slab) -> Floats:
        """κ at each point (n,), per metre across."""
        astray, on_lines = ((count + 1) / (count.sum() + 2) for count in (self._astray, self._on_lines))
        odds = np.clip(astray / on_lines, 1 / LINES.untyped_odds, LINES.untyped_odds)
        return self._clutter * slab.exposure * odds[(slab.types == UNKNOWN).astype(int)] / slab.confidence

    def learn(self, slab: Slab, shares: dict[Trajectory, Floats]) -> None:
        if len(slab.offset_m) == 0:
            return
        gain = 1 / LINES.learning_steps
        untyped = slab.types == UNKNOWN
        used = sum(shares.values(), np.zeros(len(slab.types)))
        stray = float((1 - used).sum())
        trust = min(1, (1 + _BURST * self._clutter * slab.exposure * SLABS.side_m) / max(stray, 1e-9))
        self._clutter += gain * (max(trust * stray / slab.exposure / SLABS.side_m, LINES.least_clutter) - self._clutter)
        self._astray = (1 - gain / _SLOWER) * self._astray + trust * np.bincount(untyped, 1 - used, 2)
        self._on_lines = (1 - gain / _SLOWER) * self._on_lines + np.bincount(untyped, used, 2)
        if lines := [line for line in shares if line.slabs_seen >= LINES.least_slabs and line.slabs_missed == 0]:
            counts = np.array([shares[line].sum() for line in lines])
            self.noise += gain * (float(counts @ [line.noise for line in lines] / counts.sum()) - self.noise)
            self._sharpest_m += gain * (min(line.scatter_m for line in lines) - self._sharpest_m)
            self.rate += gain * (float(counts.mean()) / slab.exposure - self.rate)
