"""Telling a change of the road from noise: the passes before some date agree on one thing, those after on another."""

from dataclasses import dataclass

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask
from b2fmap.compiled import compiled
from b2fmap.fusion.settings import CHANGE
from b2fmap.fusion.witnesses import Passes

ABSENT = -1  # as a state, and as the claim of a pass that saw nothing
NO_UNKNOWN = -2  # for things whose every type is a claim
LEAST_DRIVES = 2  # on each side of a change: one odd drive changes nothing
_SOONEST_S = 600.0  # no road changes faster


@dataclass(frozen=True, eq=False)
class Change:
    """A line or landmark that was of one type before a date and is of another since. Either may be ABSENT."""

    points: Floats  # (n, 3)
    before: int
    after: int
    last_before: float
    date: float
    outdated: Ints  # the visits that saw the place as it was, or may have


@dataclass(frozen=True, eq=False)
class History:
    """What each pass, in order of date, found at each of some places. A pass with a wrong clock has no say."""

    passes: Passes
    claim: Ints  # (places, passes) a type, or ABSENT
    missed: Floats  # (places, passes) how surely it would have seen something
    unknown: int = NO_UNKNOWN  # the type that agrees with all others

    @property
    def witness(self) -> Mask:
        return ((self.claim != ABSENT) | (self.missed > 0.5)) & self.passes.dated

    def at(self, places: slice | Ints) -> "History":
        return History(self.passes, self.claim[places], self.missed[places], self.unknown)

    def likelihood(self, state: int) -> Floats:
        """(places, passes) the logarithm of how much likelier each finding is in this state than with nothing there."""
        if state == ABSENT:
            return np.zeros(self.claim.shape)
        other_type = (self.claim != state) & (self.claim != self.unknown)
        seen = CHANGE.hit - CHANGE.other_type * other_type
        return np.where(self.claim == ABSENT, -CHANGE.miss * self.missed, seen) * self.passes.dated

    @property
    def types(self) -> Ints:
        """Those that some pass claims."""
        return np.flatnonzero(np.bincount(self.claim.ravel() - ABSENT)[1:])

    def gains(self, was_there: bool = False, is_there: bool = False) -> Floats:
        """(places, passes − 1) how much better a change after each pass explains a place than none, less its cost.

        The flags allow only changes from something, and to something.
        """
        likelihoods = np.array([self.likelihood(type) for type in self.types])
        gains = _split_gains(likelihoods, self.witness, self.passes.drive, was_there, is_there)
        pause_s = np.diff(self.passes.date) + _SOONEST_S
        return gains - CHANGE.cost - CHANGE.haste_cost * np.log1p(CHANGE.season_s / pause_s)

    def best_states(self, split: int) -> tuple[int, int]:
        """The states that best explain all places, up to the pass `split` and after it."""
        states = np.append(ABSENT, self.types)
        totals = np.array([self.likelihood(state).sum(axis=0) for state in states])
        before, after = (int(states[side.sum(axis=1).argmax()]) for side in np.hsplit(totals, [split + 1]))
        return before, after

    def change(self, split: int, before: int, after: int, points: Floats) -> Change | None:
        """The change of all places after the pass `split`, if the vehicles bear it out.

        On either side of it most vehicles must favour that side's state. And one vehicle alone cannot overturn
        what several others found.
        """
        if before == after:
            return None
        newer = np.arange(len(self.passes)) > split
        witness = self.witness.any(axis=0)
        for_after = (self.likelihood(after) - self.likelihood(before)).sum(axis=0)
        old_votes, new_votes = (
            np.sign(np.bincount(self.passes.vehicle, for_after * (witness & side))) for side in (~newer, newer)
        )
        if old_votes.sum() >= 0 or new_votes.sum() <= 0:
            return None
        if (new_votes > 0).sum() == 1 and ((old_votes < 0) & (new_votes <= 0)).sum() > 1:
            return None
        old = self.passes[witness & ~newer]
        new = self.passes[witness & newer]
        outdated = np.append(old.visit, self.passes.visit[~self.passes.dated])
        return Change(points, before, after, float(old.date[-1]), float(new.date[0]), outdated)


@compiled
def _split_gains(likelihoods: Floats, witness: Mask, drive: Ints, was_there: bool, is_there: bool) -> Floats:
    """From (types, places, passes). A split gains nothing within a drive, or with too few drives on one side."""
    states, places, passes = likelihoods.shape
    gains = np.zeros((places, passes - 1))
    older = np.zeros((passes, states))  # running sums
    drives = np.zeros(passes, np.intp)
    for place in range(places):
        last_drive = -1
        for column in range(passes):
            drives[column] = drives[column - 1] if column else 0
            if witness[place, column] and drive[column] != last_drive:
                last_drive = drive[column]
                drives[column] += 1
            for state in range(states):
                older[column, state] = likelihoods[state, place, column] + (older[column - 1, state] if column else 0)
        for split in range(passes - 1):
            if drive[split] != drive[split + 1] and min(drives[split], drives[-1] - drives[split]) >= LEAST_DRIVES:
                before = -np.inf if was_there else 0.0
                after = -np.inf if is_there else 0.0
                unchanged = 0.0
                for state in range(states):
                    before = max(before, older[split, state])
                    after = max(after, older[-1, state] - older[split, state])
                    unchanged = max(unchanged, older[-1, state])
                gains[place, split] = before + after - unchanged
    return gains
