"""Single shooting: the states are no guesses of their own, but follow from the moves by forward integration."""

import numpy as np

from drto.records import Floats
from drto.solver.condensed.partition import members_of, turns_of
from drto.solver.nlp import Nlp


class March:
    """Maps a point to the one with the same moves whose shooting rows hold, one element after another."""

    def __init__(self, nlp: Nlp) -> None:
        self._nlp, terms = nlp, nlp.terms
        turns = turns_of(nlp.rows, ("start", "dynamics", "integral"), len(nlp.offset))
        column_turns = turns_of(nlp.columns, ("state", "integral"), len(nlp.lower))
        # Each of these rows is linear in one column of its own turn, and has no other.
        pivots = np.flatnonzero((turns[terms.rows] >= 0) & (turns[terms.rows] == column_turns[terms.columns]))
        self._pivots = {turn: pivots[own] for turn, own in members_of(turns[terms.rows[pivots]]).items()}
        never = turns.max() + 1
        self._uses = [
            members_of(np.where(turns < 0, never, turns)[each.targets].reshape(each.count, -1).min(axis=1))
            for each in nlp.blocks
        ]

    def __call__(self, point: Floats) -> Floats:
        nlp, terms, point = self._nlp, self._nlp.terms, point.copy()
        totals = nlp.offset.copy()
        for turn, pivots in self._pivots.items():
            for block, uses in zip(nlp.blocks, self._uses, strict=True):
                if turn in uses:
                    totals += block.at(uses[turn]).added(point, len(totals))
            rows = terms.rows[pivots]
            point[terms.columns[pivots]] -= (terms[rows] @ point + totals[rows]) / terms.weights[pivots]
            if not np.isfinite(point[terms.columns[pivots]]).all():
                break
        return point
