"""Handing speed limits on from lane to lane, over any number of work tiles.

A work tile knows the limit only of the lanes that start at a sign or lie in a junction. Every other lane inherits
that of one lane before it. This is done when tiles are published, like the other links that cross their borders.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

from b2fmap.features import LinkedLane


class LaneNode(NamedTuple):
    """What the rule reads of a published lane. The names are those of the store's columns."""

    id: int
    head: int
    tail: int
    left_neighbour: int | None
    right_neighbour: int | None
    drives: int
    inherits_limit: bool
    speed_limit_kmh: float | None


class Limits:
    """The limits of a map that can look up a lane by its id, and the lanes that end at a joint."""

    def __init__(self, lane: Callable[[int], LaneNode], ending_at: Callable[[int], Iterable[LaneNode]]) -> None:
        self._lane = lane
        self._ending_at = ending_at
        self._known: dict[int, float | None] = {}

    def carriageway(self, lane: LaneNode) -> list[LaneNode]:
        """A lane and all that run beside it from end to end."""
        found = {lane.id: lane}
        waiting = [lane]
        while waiting:
            each = waiting.pop()
            for id in (each.left_neighbour, each.right_neighbour):
                if id is not None and id not in found:
                    found[id] = self._lane(id)
                    waiting.append(found[id])
        return list(found.values())

    def _parent(self, lane: LaneNode) -> LaneNode | None:
        """Of the lanes that lead into its carriageway, the busiest of the widest: a ramp gives way to its motorway."""
        before = [earlier for each in self.carriageway(lane) for earlier in self._ending_at(each.head)]
        return max(before, key=lambda each: (len(self.carriageway(each)), each.drives, each.id), default=None)

    def of(self, lane: LaneNode) -> float | None:
        heirs = set()
        source: LaneNode | None = lane
        while source and source.inherits_limit and source.id not in self._known:
            heirs.add(source.id)
            self._known[source.id] = None  # which is the answer if the walk comes round to it again
            source = self._parent(source)
        limit_kmh = self._known.get(source.id, source.speed_limit_kmh) if source else None
        self._known.update(dict.fromkeys(heirs, limit_kmh))
        return limit_kmh


def with_inherited_limits(lanes: list[LinkedLane]) -> list[LinkedLane]:
    """All lanes of a map, each with its limit."""
    nodes = {}
    ending_at = defaultdict(list)
    for each in lanes:
        lane = each.lane
        node = LaneNode(lane.id, *lane.joints, *each.neighbours, lane.drives, lane.inherits_limit, lane.speed_limit_kmh)
        nodes[node.id] = node
        ending_at[node.tail].append(node)
    limits = Limits(nodes.__getitem__, ending_at.__getitem__)
    return [replace(each, lane=replace(each.lane, speed_limit_kmh=limits.of(nodes[each.lane.id]))) for each in lanes]
