"""Sea level's height above the WGS 84 ellipsoid.

egm96.npz is the 15′ grid of EGM96 (NGA and NASA, public domain), rounded to decimetres. Its rows run north from
90° S and its columns east from 180° W. Each value is stored as the step from the one to its west.
"""

from functools import cache
from importlib.resources import files

import numpy as np
from scipy.ndimage import map_coordinates

from b2fmap.arrays import Floats

_NODES_PER_DEGREE = 4


@cache
def _grid_m() -> Floats:
    with files(__package__).joinpath("egm96.npz").open("rb") as file:
        return np.cumsum(np.load(file)["steps_dm"], axis=1, dtype=np.float32) / 10


def geoid_height_m(lon: Floats, lat: Floats) -> Floats:
    nodes = np.array([lat + 90, lon + 180]) * _NODES_PER_DEGREE
    return map_coordinates(_grid_m(), nodes, float, order=1, mode="grid-wrap")
