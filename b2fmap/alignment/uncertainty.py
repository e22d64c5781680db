"""The error that is left in the poses: drives that are tied together share the mean of their GNSS errors."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from b2fmap.alignment.keyframes import Closures, Keyframes
from b2fmap.arrays import Floats, groups
from b2fmap.scene.tables import PoseCorrections, Scene

TIED_M = 220.0  # a closure ties two drives over this much of the road round it
TRUSTED_DRIVES = 4  # the claimed sigmas count as this many drives' evidence on the true scatter


def position_sigma_m(uploaded: Scene, keyframes: Keyframes, closures: Closures, motion: PoseCorrections) -> Floats:
    """One standard deviation of each station's horizontal position on Earth, after alignment.

    The graph's own marginals would depend on the length of the window, since its odometry is stiffer than
    GNSS errors are correlated. Where the drives had to move further than their sigmas allow, the result grows.
    It never shrinks where they agree, because vehicles can share an error.
    """
    at = uploaded.tracks[keyframes.rows]
    claimed = at.sigma_m[:, 0] ** -2.0
    chi_squared = np.minimum((motion.shift[keyframes.rows, :2] ** 2).mean(axis=1) * claimed, 25)
    own = np.concatenate([np.arange(len(at)), closures.keyframe, closures.partner])
    other = np.concatenate([np.arange(len(at)), closures.partner, closures.keyframe])
    tied = np.zeros((2, len(at), len(uploaded.drives)))
    tied[:, own, at.drive[other]] = claimed[other], chi_squared[other]
    for visit, rows in enumerate(groups(uploaded.visit[keyframes.rows])):
        tied[:, rows] = maximum_filter1d(tied[:, rows], keyframes.within(TIED_M, visit), axis=1)
    drives = (tied[0] > 0).sum(axis=1)
    scatter = (TRUSTED_DRIVES + tied[1].sum(axis=1)) / (TRUSTED_DRIVES + drives - 1)
    return np.sqrt(np.maximum(scatter, 1) / tied[0].sum(axis=1))[keyframes.of_station]
