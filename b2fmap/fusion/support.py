"""Where along a line it exists, and of which type it is, by the evidence of its sightings."""

import numpy as np

from b2fmap.arrays import Floats, Ints, runs
from b2fmap.compiled import compiled
from b2fmap.drive import LINE_TYPES
from b2fmap.fusion.settings import SUPPORT
from b2fmap.fusion.sightings import Sightings
from b2fmap.geometry.segments import UNKNOWN


@compiled
def best_states(scores: Floats, switch_cost: float) -> Ints:
    """Viterbi: the state of each cell that gives the best sum of scores (cells, states), less the switches."""
    total, came_from, leader = np.zeros(scores.shape[1]), np.zeros(scores.shape, np.intp), 0
    for cell in range(len(scores)):
        switched, previous = total[leader] - switch_cost, leader
        for state in range(len(total)):
            came_from[cell, state] = state if total[state] >= switched else previous
            total[state] = max(total[state], switched) + scores[cell, state]
            if state == 0 or total[state] > total[leader]:
                leader = state
    states = np.zeros(len(scores), np.intp)
    for cell in range(len(scores) - 1, -1, -1):
        states[cell], leader = leader, came_from[cell, leader]
    return states


def best_runs(evidence: Floats, cost: float) -> list[tuple[int, int]]:
    """The stretches of cells that gather the most evidence, when each stretch has a cost."""
    scores = np.column_stack([np.zeros(len(evidence) + 2), np.concatenate([[-1e9], evidence, [-1e9]])])
    return runs(best_states(scores, cost / 2)[1:-1] == 1)


def supported_stretches(sightings: Sightings) -> list[tuple[float, float]]:
    """From and to how many metres along the line the drives bear it out."""
    seen = sightings.seen.sum(axis=1)
    evidence = np.where(seen > 0, SUPPORT.first_sighting + SUPPORT.further_sighting * (seen - 1), -SUPPORT.unseen)
    evidence = (evidence - SUPPORT.miss * sightings.missed.sum(axis=1)) * sightings.cell_m
    stretches = [(a * sightings.cell_m, b * sightings.cell_m) for a, b in best_runs(evidence, SUPPORT.line_cost)]
    return [(start, stop) for start, stop in stretches if stop - start >= SUPPORT.shortest_m]


def cell_types(sightings: Sightings) -> Ints:
    """The type of each cell, by vote. `unknown` wins only where nobody knows better.

    A detector that gets a line's type wrong does so for all of it. So a line that others outvote where they
    see it too has little say where it is alone.
    """
    cell, visit = np.nonzero(sightings.seen)
    type, (_, source) = sightings.type[cell, visit], np.unique(sightings.source[cell, visit], return_inverse=True)
    shape = (len(sightings.type), len(LINE_TYPES))

    def tally(say: Floats) -> Floats:
        votes = np.zeros(shape)
        np.add.at(votes, (cell, type), say)
        return votes

    say = np.where(type == UNKNOWN, SUPPORT.faint_vote, 1.0)
    votes = tally(say)
    lead = np.sign(votes[cell, type] - votes.max(axis=1)[cell] + 0.5) * (votes.max(axis=1)[cell] > 1.5)
    outvoted = np.bincount(source, lead) * sightings.cell_m < -SUPPORT.type_change_m
    votes = tally(np.where(outvoted[source], say * SUPPORT.faint_vote, say))
    # The root lets a lone witness's change of type show without letting a crowd's noise break the line.
    votes /= np.sqrt(np.maximum(votes.sum(axis=1, keepdims=True), 1))
    return best_states(votes * sightings.cell_m, SUPPORT.type_change_m)
