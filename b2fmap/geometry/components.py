"""Grouping things that are linked in pairs."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from b2fmap.arrays import Ints, groups


def components(count: int, one: Ints, other: Ints) -> list[Ints]:
    """Indices of the members of each connected group of `count` things, where each `one` is linked to its `other`."""
    links = coo_array((np.ones(len(one)), (one, other)), shape=(count, count))
    return groups(connected_components(links, directed=False)[1])
