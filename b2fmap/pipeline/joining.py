"""Whole lines from the pieces that work tiles own."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from b2fmap.arrays import Floats, arc_length
from b2fmap.features import LaneLine
from b2fmap.geometry.chains import chains
from b2fmap.geometry.geodesy import to_ecef

_SHARED_POINTS = 2  # of consecutive pieces of a quadratic spline


def _outward(points: list[Floats], end: int) -> Floats:
    """The direction in which a piece stops. Ends are numbered as `chains` does: 2i is the start of piece i."""
    index, is_last = divmod(end, 2)
    outer, inner = points[index][::-1][:2] if is_last else points[index][:2]
    return outer - inner


def _links(pieces: list[LaneLine], points: list[Floats]) -> dict[int, int]:
    """Ends that continue each other. Where three meet, the road splits, and none of them does."""
    meeting = defaultdict(list)
    for end, key in enumerate(key for piece in pieces for key in piece.joints()):
        meeting[key].append(end)
    links = {}
    for one, other in (ends for ends in meeting.values() if len(ends) == 2):
        if _outward(points, one) @ _outward(points, other) < 0:
            links[one] = other
            links[other] = one
    return links


def _whole(parts: list[tuple[LaneLine, bool]], lengths_m: Floats) -> LaneLine:
    """One line from pieces in order, each with whether it runs backwards. It runs the way of the longest."""
    longest, against = parts[int(lengths_m.argmax())]
    if against:
        parts = [(piece, not backwards) for piece, backwards in parts[::-1]]
        lengths_m = lengths_m[::-1]
    pieces = [piece for piece, _ in parts]

    def end_to_end(name: str) -> Floats:
        first, *others = (getattr(piece, name)[:: -1 if backwards else 1] for piece, backwards in parts)
        return np.concatenate([first, *(array[_SHARED_POINTS:] for array in others)])

    return replace(
        longest,
        id=pieces[0].id,
        control_points=end_to_end("control_points"),
        covariances=end_to_end("covariances"),
        drives=round(np.average([piece.drives for piece in pieces], weights=lengths_m)),
        sigma_m=float(np.sqrt(np.average([piece.sigma_m**2 for piece in pieces], weights=lengths_m))),
        last_seen=max(piece.last_seen for piece in pieces),
    )


def join_pieces(pieces: Iterable[LaneLine]) -> Iterator[tuple[LaneLine, list[int]]]:
    """Each whole line, with the ids of its pieces. Its own id is that of its first piece."""
    ordered = sorted(pieces, key=lambda piece: piece.id)
    if len(ordered) < 2:
        yield from ((piece, [piece.id]) for piece in ordered)
        return
    positions = [piece.control_points for piece in ordered]
    points = np.split(to_ecef(np.concatenate(positions)), np.cumsum([len(each) for each in positions[:-1]]))
    for chain in chains(len(ordered), _links(ordered, points)):
        parts = [(ordered[index], backwards) for index, backwards in chain]
        ids = [piece.id for piece, _ in parts]
        (line, _), *others = parts
        if others:
            line = _whole(parts, np.array([arc_length(points[index])[-1] for index, _ in chain]))
        yield line, ids
