"""Loading the compiled loops before the vehicle moves, for that takes longer than any update may."""

import numpy as np

from b2fmap.formats.log_frames import read_frame
from b2fmap.formats.patches import Patch, PatchLine
from b2fmap.vehicle.localiser.hypothesis import SIZE, Hypothesis
from b2fmap.vehicle.localiser.markings import pair_up, usable_points
from b2fmap.vehicle.localiser.registration import fit
from b2fmap.vehicle.localiser.surroundings import Plane, Surroundings


def load_kernels() -> None:
    line = PatchLine("solid", "white", 0), np.array([[-0.001, 0, 0], [0.001, 0, 0]])
    around = Surroundings([Patch([line], [], [])], Plane(0.0, 0.0))
    nowhere = Hypothesis(np.zeros(SIZE), np.eye(SIZE))
    around.lane_at(nowhere.position, 0.0, 0.0, False)
    points = usable_points(read_frame({"t": 0, "markings": [{"points": [[0, 0, 0]]}]}, "frames"), 1.0)
    fit(nowhere, points, pair_up(nowhere, points, around.lines, 1.0))
