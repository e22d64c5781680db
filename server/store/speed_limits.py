"""Keeping true the speed limits that lanes inherit from a sign, which may stand many work tiles away."""

from collections.abc import Iterable, Iterator
from functools import cache

from sqlite_utils import Database

from b2fmap.lanes.limits import LaneNode, Limits


def inherit_limits(db: Database, tiles: Iterable[int], revision: int) -> Iterator[bytes]:
    """Give the lanes of some tiles their limits, and hand each change on. Yields the geometry of each that changes."""

    @cache
    def lanes_with(column: str, value: int) -> list[LaneNode]:
        sql = f"SELECT {', '.join(LaneNode._fields)} FROM lanes WHERE {column} = ?"
        return [LaneNode(*row) for row in db.execute(sql, [value]).fetchall()]

    limits = Limits(lambda id: lanes_with("id", id)[0], lambda joint: lanes_with("tail", joint))
    waiting = [lane for tile in tiles for lane in lanes_with("tile", tile)]
    seen = {lane.id for lane in waiting}
    while waiting:
        lane = waiting.pop()
        limit_kmh = limits.of(lane)
        if limit_kmh == lane.speed_limit_kmh:
            continue
        sql = "UPDATE lanes SET speed_limit_kmh = ?, revision = ? WHERE id = ? RETURNING geometry"
        yield from (geometry for (geometry,) in db.execute(sql, [limit_kmh, revision, lane.id]).fetchall())
        for successor in lanes_with("head", lane.tail):
            heirs = [each for each in limits.carriageway(successor) if each.id not in seen]
            seen.update(each.id for each in heirs)
            waiting += heirs
