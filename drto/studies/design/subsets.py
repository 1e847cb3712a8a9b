"""Which subsets of the candidates may be used, and the best of them by branch and bound."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import Protocol

import numpy as np

from drto.case.schema.design import DesignTable
from drto.errors import CaseError, Key, suggestion
from drto.records import Floats, Indices

_AT_ONCE = 1500  # subsets: a branch with no more is cheaper to score whole than to bound


class Ranking(Protocol):
    def score(self, subsets: Indices) -> Floats:
        """The loss of each row, infinite if it cannot be used."""
        ...

    def bound(self, subsets: Indices, missing: int, size: int) -> Floats:
        """No subset of `size` that has at most `missing` members outside the row scores lower."""
        ...


@dataclass(frozen=True)
class Choice:
    """Positions among the quantities. Each group has its members, and how many of them are used."""

    forced: tuple[int, ...]
    free: tuple[int, ...]
    groups: tuple[tuple[tuple[int, ...], int], ...] = ()

    @property
    def allowed(self) -> list[int]:
        return sorted((*self.forced, *self.free))

    def count(self, size: int) -> int:
        return math.comb(len(self.free), size - len(self.forced)) if size >= len(self.forced) else 0

    def admits(self, subsets: Indices) -> np.ndarray:
        fits = np.ones(len(subsets), dtype=bool)
        for members, count in self.groups:
            fits &= np.isin(subsets, members).sum(axis=1) == count
        return fits

    def every(self, size: int) -> Iterator[list[int]]:
        for chosen in combinations(self.free, size - len(self.forced)):
            subset = sorted((*self.forced, *chosen))
            if self.admits(np.array([subset]))[0]:
                yield subset

    def check(self, size: int, limit: float) -> None:
        """Refuse a size that cannot be met, or a search of more than `limit` subsets."""
        if size < len(self.forced):
            raise CaseError(
                f"{len(self.forced)} candidates are forced, but only {size} are used", ("design", "force")
            )
        if size > len(self.allowed):
            cause = f"too few candidates: {size} are needed, and there are {len(self.allowed)}"
            raise CaseError(cause, ("design", "candidates"))
        if self.count(size) > limit:
            raise CaseError(
                f"the search is too large: {self.count(size):,} ways to choose {size} of {len(self.allowed)} "
                f"candidates, and the limit is {limit:,.0f}; force or forbid some, or raise design.search_limit",
                ("design", "candidates"),
            )


def choice_of(table: DesignTable, extra: Sequence[int] = ()) -> Choice:
    """Among the candidates, and the `extra` quantities."""
    names = list(table.candidates)

    def positions(given: Sequence[str], *key: str | int) -> tuple[int, ...]:
        place: Key = ("design", *key)
        for name in given:
            if name not in names:
                raise CaseError(f"'{name}' is not a candidate{suggestion(name, names)}", place)
        return tuple(sorted({names.index(name) for name in given}))

    forced, forbidden = positions(table.force, "force"), positions(table.forbid, "forbid")
    for both in set(forced) & set(forbidden):
        raise CaseError(f"'{names[both]}' is both forced and forbidden", ("design", "forbid"))
    groups = tuple((positions(each.of, "groups", k, "of"), each.count) for k, each in enumerate(table.groups))
    return Choice(forced, tuple(sorted({*range(len(names)), *extra} - {*forced, *forbidden})), groups)


def tied(loss: float) -> float:
    """A sort key under which equivalent structures, equal but for rounding, keep their order."""
    return float(f"{loss:.7e}")


@lru_cache(maxsize=512)
def _choices(count: int, size: int) -> Indices:
    return np.array(list(combinations(range(count), size)), dtype=np.intp)


def joined(fixed: Sequence[int] | Indices, others: Indices) -> Indices:
    return np.hstack([np.tile(np.asarray(fixed, dtype=np.intp), (len(others), 1)), others])


def best_subsets(
    ranking: Ranking,
    choice: Choice,
    size: int,
    keep: int,
    progress: Callable[[str], None] = lambda _: None,
    at_once: int = _AT_ONCE,
) -> list[list[int]]:
    """The `keep` best, best first. Bounds prune from both sides: by what is fixed, and by what is left."""
    best: list[tuple[float, list[int]]] = []
    branches = [(np.array(choice.forced, dtype=np.intp), np.array(choice.free, dtype=np.intp))]
    while branches:
        fixed, free = branches.pop()
        missing = size - len(fixed)
        if not 0 <= missing <= len(free) or not _can_fill_groups(choice, fixed, free):
            continue
        beaten = best[-1][0] * (1 + 1e-6) if len(best) == keep else np.inf
        if math.comb(len(free), missing) <= at_once:
            subsets = np.sort(joined(fixed, free[_choices(len(free), missing)]), axis=1)
            subsets = subsets[choice.admits(subsets)]
            subsets = subsets[ranking.bound(subsets, 0, size) <= beaten]
            if len(subsets):
                scored = zip(map(tied, ranking.score(subsets)), subsets.tolist(), strict=True)
                best = sorted([*best, *(each for each in scored if each[0] < np.inf)])[:keep]
            continue
        left = sum(math.comb(len(b), size - len(a)) for a, b in [*branches, (fixed, free)] if len(a) <= size)
        progress(f"subsets of {size}: {1 - left / choice.count(size):.0%} searched")
        useful = ranking.bound(joined(fixed, free[:, None]), missing - 1, size) <= beaten
        if not useful.all():
            branches.append((fixed, free[useful]))
            continue
        # The combinations come in rising order, so the last of them lacks the first candidate.
        without = ranking.bound(joined(fixed, free[_choices(len(free), len(free) - 1)[::-1]]), 0, size)
        taken = without > beaten
        if not taken.any():
            taken = np.arange(len(free)) == np.argmax(without)
            branches.append((fixed, free[~taken]))
        branches.append((np.append(fixed, free[taken]), free[~taken]))
    return [subset for _, subset in best]


def _can_fill_groups(choice: Choice, fixed: Indices, free: Indices) -> bool:
    return all(
        0 <= count - np.isin(fixed, members).sum() <= np.isin(free, members).sum()
        for members, count in choice.groups
    )
