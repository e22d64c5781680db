"""Where along a line it exists, and of which type and colour it is, by the evidence of its sightings."""

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask, runs
from b2fmap.compiled import compiled
from b2fmap.fusion.settings import SUPPORT
from b2fmap.fusion.sightings import Sightings

_NEVER = -1e9


@compiled
def best_states(scores: Floats, switch_cost: float) -> Ints:
    """Viterbi: the state of each cell that gives the best sum of scores (cells, states), less the switches."""
    total = np.zeros(scores.shape[1])
    came_from = np.zeros(scores.shape, np.intp)
    leader = 0
    for cell in range(len(scores)):
        previous = leader
        switched = total[previous] - switch_cost
        for state in range(len(total)):
            came_from[cell, state] = state if total[state] >= switched else previous
            total[state] = max(total[state], switched) + scores[cell, state]
            if state == 0 or total[state] > total[leader]:
                leader = state
    states = np.zeros(len(scores), np.intp)
    for cell in range(len(scores) - 1, -1, -1):
        states[cell] = leader
        leader = came_from[cell, leader]
    return states


def best_runs(evidence: Floats, cost: float) -> list[tuple[int, int]]:
    """The stretches of cells that gather the most evidence, when each stretch has a cost."""
    inside = np.concatenate([[_NEVER], evidence, [_NEVER]])
    scores = np.column_stack([np.zeros(len(inside)), inside])
    return runs(best_states(scores, cost / 2)[1:-1] == 1)


def supported_stretches(sightings: Sightings, outdone: Mask) -> list[tuple[float, float]]:
    """From and to how many metres along the line the witnesses bear it out. Cells that a rival has `outdone` do not."""
    seen = (sightings.weights * sightings.seen).sum(axis=1)
    missed = (sightings.weights * sightings.missed).sum(axis=1)
    first = np.minimum(seen, 1)
    in_favour = SUPPORT.first_sighting * first + SUPPORT.further_sighting * (seen - first)
    evidence = np.where(seen > 0, in_favour, -SUPPORT.unseen) - SUPPORT.miss * missed
    evidence[outdone] = -SUPPORT.miss
    cell_m = sightings.cell_m
    stretches = [(start * cell_m, stop * cell_m) for start, stop in best_runs(evidence * cell_m, SUPPORT.line_cost)]
    return [(start_m, stop_m) for start_m, stop_m in stretches if stop_m - start_m >= SUPPORT.shortest_m]


def voted(sightings: Sightings, claims: Ints, unknown: int) -> Ints:
    """The type or colour of each cell, from each pass's claim (cells, passes). `unknown` wins only unopposed.

    A detector that gets a line's type wrong does so for all of it. So a line that others outvote where they
    see it too has little say where it is alone.
    """
    cell, column = np.nonzero(sightings.seen)
    options, claim = np.unique(claims[cell, column], return_inverse=True)
    if len(options) < 2:
        return np.full(len(claims), options[0] if len(options) else unknown)
    source = sightings.segments.line[sightings.seen_as[cell, column]]

    def tally(say: Floats) -> Floats:
        votes = np.bincount(cell * len(options) + claim, say, len(claims) * len(options))
        return votes.astype(float).reshape(len(claims), -1)

    say = np.where(options[claim] == unknown, SUPPORT.faint_vote, 1.0) * sightings.weights[cell, column]
    votes = tally(say)
    most = votes.max(axis=1)[cell]
    lead = np.sign(votes[cell, claim] - most + 0.5) * (most > 1.5)
    outvoted = np.bincount(source, lead) * sightings.cell_m < -SUPPORT.type_change_m
    votes = tally(np.where(outvoted[source], say * SUPPORT.faint_vote, say))
    # The root lets a lone witness's change of type show without letting a crowd's noise break the line.
    votes /= np.sqrt(np.maximum(votes.sum(axis=1, keepdims=True), 1))
    return options[best_states(votes * sightings.cell_m, SUPPORT.type_change_m)]
