"""Whole lines from the pieces that work tiles own."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from b2fmap.arrays import Floats
from b2fmap.features import LaneLine
from b2fmap.geometry.chains import chains
from b2fmap.geometry.geodesy import to_ecef


def _outward(piece: LaneLine, side: int) -> Floats:
    outer, inner = to_ecef(piece.control_points[[-1, -2] if side else [0, 1]])
    return outer - inner


def _links(pieces: list[LaneLine]) -> dict[int, int]:
    """Ends that continue each other. Where three meet, the road splits, and none of them does."""
    meeting = defaultdict(list)
    for index, piece in enumerate(pieces):
        for side, key in enumerate(piece.joints()):
            meeting[key].append(2 * index + side)
    links = {}
    for ends in meeting.values():
        if len(ends) == 2 and np.dot(*(_outward(pieces[end // 2], end % 2) for end in ends)) < 0:
            links[ends[0]], links[ends[1]] = ends[1], ends[0]
    return links


def _whole(parts: list[tuple[LaneLine, bool]]) -> LaneLine:
    lengths = np.array([np.linalg.norm(np.diff(to_ecef(p.control_points), axis=0), axis=1).sum() for p, _ in parts])
    leader, against = parts[int(lengths.argmax())]
    if against:  # the line runs the way of its longest piece
        parts, lengths = [(piece, not backwards) for piece, backwards in parts[::-1]], lengths[::-1]

    def strung(name: str) -> Floats:
        arrays = [getattr(piece, name)[:: -1 if backwards else 1] for piece, backwards in parts]
        return np.concatenate([arrays[0], *(array[2:] for array in arrays[1:])])

    return LaneLine(
        id=parts[0][0].id,
        type=leader.type,
        control_points=strung("control_points"),
        covariances=strung("covariances"),
        drives=round(np.average([piece.drives for piece, _ in parts], weights=lengths)),
        sigma_m=float(np.sqrt(np.average([piece.sigma_m**2 for piece, _ in parts], weights=lengths))),
        last_seen=max(piece.last_seen for piece, _ in parts),
    )


def join_pieces(pieces: Iterable[LaneLine]) -> Iterator[tuple[LaneLine, list[int]]]:
    """Each whole line, with the ids of its pieces. Its own id is that of its first piece."""
    ordered = sorted(pieces, key=lambda piece: piece.id)
    for chain in chains(len(ordered), _links(ordered)):
        parts = [(ordered[index], backwards) for index, backwards in chain]
        yield parts[0][0] if len(parts) == 1 else _whole(parts), [piece.id for piece, _ in parts]
