"""The paper's five cases of overlap, and the greedy merge of many lines."""

import numpy as np
import pytest

from b2fmap.fusion.greedy import clusters, fuse_greedily
from b2fmap.fusion.joints import bridged, tied
from b2fmap.fusion.overlap import find_overlaps, fuse_pair, plain_gate
from tests.support.curves import circle, curve, dense, distance_m, of_points


def leaving(before=-np.inf, after=np.inf):
    """10 cm north of the host between two eastings, and curving away outside them."""
    return lambda east: 0.1 + np.maximum(np.maximum(before - east, east - after), 0) ** 2 / 150


def shared(branch, end, trunk):
    """Whether the branch's two control points at that end are neighbours on the trunk."""
    pair = branch.points[:2] if end == "start" else branch.points[-2:]
    return any(np.array_equal(trunk.points[i : i + 2], p) for i in range(trunk.spans + 1) for p in (pair, pair[::-1]))


def extent(line):
    return pytest.approx(sorted(dense(line)[[0, -1], 0]), abs=0.3)


@pytest.fixture(params=[1, -1], ids=["same way", "opposite way"])
def fused_with(request):
    def fuse(host, guest):
        guest = guest[:: request.param]
        (overlap,) = find_overlaps(host, guest)
        fused, branches = fuse_pair(host, guest, overlap)
        assert distance_m(np.vstack([dense(host), dense(guest)]), fused, *branches).max() < 0.4
        return fused, branches

    return fuse


def test_case_1_a_line_within_another(fused_with):
    fused, branches = fused_with(curve(0, 200), curve(60, 140, leaving(), spacing_m=7))
    assert branches == [] and extent(fused) == [0, 200]
    assert np.interp([20, 100, 180], *fused.points.T[:2]) == pytest.approx([0, 0.05, 0], abs=0.003)


def test_case_2_the_hosts_start_is_lengthened(fused_with):
    fused, branches = fused_with(curve(100, 200), curve(0, 140, leaving(), spacing_m=7))
    assert branches == [] and extent(fused) == [0, 200]


def test_case_2_with_a_split(fused_with):
    fused, (branch,) = fused_with(curve(100, 200), curve(0, 190, leaving(after=140)))
    assert extent(fused) == [0, 200] and shared(branch, "start", fused)
    assert dense(branch)[-1, 1] > 15


def test_case_3_the_hosts_end_is_lengthened(fused_with):
    fused, branches = fused_with(curve(0, 100), curve(60, 200, leaving(), spacing_m=2.5))
    assert branches == [] and extent(fused) == [0, 200]


def test_case_3_with_a_merge(fused_with):
    fused, (branch,) = fused_with(curve(0, 100), curve(10, 200, leaving(before=60)))
    assert extent(fused) == [0, 200] and shared(branch, "end", fused)
    assert dense(branch)[0, 1] > 15


def test_case_4_an_overlap_inside_both(fused_with):
    fused, (merging, splitting) = fused_with(curve(0, 200), curve(30, 170, leaving(70, 130)))
    assert extent(fused) == [0, 200]
    assert shared(merging, "end", fused) and shared(splitting, "start", fused)


def test_case_5_an_island():
    host, guest = curve(0, 200, sigma_m=0.08), curve(20, 180, lambda east: 3 * np.exp(-(((east - 100) / 15) ** 2)))
    assert len(find_overlaps(host, guest)) == 2
    island, trunk = sorted(tied(fuse_greedily([host, guest]), plain_gate), key=lambda line: line.length_m)
    assert extent(trunk) == [0, 200] and dense(island)[:, 1].max() == pytest.approx(3, abs=0.1)
    assert shared(island, "start", trunk) and shared(island, "end", trunk)


@pytest.mark.parametrize(
    "other",
    [
        curve(0, 100, lambda east: 0 * east + 1),
        curve(0, 100, lambda east: (east - 50) / 5),
        of_points(curve(0, 100).points + np.array([0, 0, 6])),
    ],
    ids=["beside", "crossing", "above"],
)
def test_other_lines_are_left_alone(other):
    assert find_overlaps(curve(0, 100), other) == []
    assert sorted(line.length_m for line in fuse_greedily([curve(0, 100), other])) == pytest.approx(
        [100, other.length_m]
    )


@pytest.mark.parametrize("seed", range(4))
def test_fragments_become_one_line_in_any_order(seed):
    rng = np.random.default_rng(seed)
    errors_m = rng.uniform(-0.12, 0.12, 10)
    fragments = [
        curve(start, start + rng.uniform(50, 90), lambda east, by=by: 5 * np.sin(east / 40) + by, rng.uniform(2.5, 8))[
            :: rng.choice([-1, 1])
        ]
        for start, by in zip(range(0, 300, 30), errors_m)
    ]
    (line,), (again,) = fuse_greedily(fragments), fuse_greedily(fragments[::-1])
    assert np.array_equal(line.points, again.points)
    assert np.abs(dense(line)[:, 1] - 5 * np.sin(dense(line)[:, 0] / 40)).max() < 0.14
    assert line.length_m > 320


@pytest.mark.parametrize(
    "arcs", [[circle(15, 3.2)], [circle(15, 0.45, start) for start in (0, 2, 4)]], ids=["laps", "arcs"]
)
def test_a_ring_closes_once(arcs):
    (ring,) = tied(fuse_greedily(arcs), plain_gate)
    assert ring.length_m == pytest.approx(2 * np.pi * 15, abs=0.2)
    assert np.array_equal(ring.points[:2], ring.points[-2:])


def test_only_lines_that_touch_share_a_cluster():
    lines = [curve(0, 50), curve(0, 90, lambda east: 0 * east + 3.5), curve(40, 90)]
    assert clusters(lines) == [[lines[0], lines[2]], [lines[1]]]


def test_short_gaps_are_bridged_and_long_ones_kept():
    lines = bridged([curve(0, 50), curve(58, 100)[::-1], curve(130, 200)], plain_gate)
    assert sorted(line.length_m for line in lines) == pytest.approx([70, 100], abs=0.01)
