"""Lanes, and their links to each other and to their lines."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from b2fmap.arrays import Floats
from b2fmap.features.positions import (
    content_id,
    geojson_feature,
    hashed,
    iso_date,
    position_keys,
    whole_line,
)

LANE_CHANGES = ("none", "left", "right", "both")
TURNS = ("left", "right", "straight")


@dataclass(frozen=True, eq=False)
class LaneEdge:
    positions: Floats  # (n, 3) in driving direction
    type: str  # of its line, seen in driving direction, or "virtual"
    may_cross: bool  # from this lane, as far as the line's type goes


@dataclass(frozen=True, eq=False)
class Lane:
    """A stretch of lane with one boundary and at most one neighbour on either side."""

    centre: Floats  # (n, 3) in driving direction
    left: LaneEdge
    right: LaneEdge
    width_m: float
    drives: int  # how many drove a typical point of it
    last_seen: float
    turn: str | None = None  # one of TURNS, and None outside junctions
    speed_limit_kmh: float | None = None  # from signs
    usual_speed_kmh: float | None = None  # only where several vehicles drove
    inherits_limit: bool = False  # from the lanes before it, once the tiles are linked

    @cached_property
    def id(self) -> int:
        return content_id("lane", self.centre)

    @cached_property
    def joints(self) -> tuple[int, int]:
        """Keys of its start and its end. A lane's successors start on the two corners that it ends on."""
        corners = position_keys(np.array([(self.left.positions[end], self.right.positions[end]) for end in (0, -1)]))
        head, tail = (hashed(pair.tobytes()) for pair in corners)
        return head, tail

    def polylines(self) -> list[Floats]:
        """The centre, the left edge and the right edge."""
        return [self.centre, self.left.positions, self.right.positions]

    def with_polylines(self, polylines: list[Floats]) -> "Lane":
        centre, left, right = map(whole_line, polylines)
        left_edge = replace(self.left, positions=left)
        right_edge = replace(self.right, positions=right)
        return replace(self, centre=centre, left=left_edge, right=right_edge)

    def properties(self, neighbours: tuple[int | None, int | None]) -> dict[str, Any]:
        """All but `left`, `right` and `successors`, which may lie in other work tiles."""
        left, right = neighbours
        to_left = bool(left and self.left.may_cross)
        to_right = bool(right and self.right.may_cross)
        return {
            "kind": "lane",
            "width_m": self.width_m,
            "left_neighbour": left,
            "right_neighbour": right,
            "lane_change": LANE_CHANGES[to_left + 2 * to_right],
            "drives": self.drives,
            "last_seen": iso_date(self.last_seen),
            "turn": self.turn,
            "speed_limit_kmh": self.speed_limit_kmh,
            "usual_speed_kmh": self.usual_speed_kmh,
        }


@dataclass(frozen=True, eq=False)
class LinkedLane:
    """A lane with the ids of what it refers to. Each pair is for the left and the right."""

    lane: Lane
    lines: tuple[int | None, int | None]
    neighbours: tuple[int | None, int | None]
    successors: list[int]

    def geojson(self) -> dict[str, Any]:
        left, right = self.lines
        links = {"left": left, "right": right, "successors": self.successors}
        return geojson_feature(self.lane.id, self.lane.centre, self.lane.properties(self.neighbours) | links)
