"""The steady periods of a history's columns."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import numpy as np
from pydantic import Field

from drto.case.schema.estimator import SteadinessTable
from drto.errors import CaseError
from drto.estimation.steadiness import FROZEN, STEADY, TRANSIENT, UNKNOWN, motions, together
from drto.estimation.steady_statistics import chosen_test
from drto.plant.history.history import History
from drto.plant.history.numbers import ABSENT, GOOD
from drto.plant.history.options import HistoryOptions
from drto.plant.history.read import read_history
from drto.records import Array, Record


class Period(Record):
    """Both ends are included. Rows count from 0, in the order of time."""

    start: datetime | float
    end: datetime | float
    first_row: int
    last_row: int


class TagSteadiness(Record):
    """The fractions are of the tag's own good readings. What they leave over is the test's start-up."""

    readings: int
    mean: float | None
    steady_fraction: float
    transient_fraction: float
    frozen_fraction: float
    periods: list[Period]
    values: Array = Field(exclude=True, repr=False)
    statistic: Array = Field(exclude=True, repr=False)


class SteadyPeriods(Record):
    """`periods` are those in which all the tags are steady together."""

    rows: int
    start: datetime | float
    end: datetime | float
    method: str
    lower: float
    upper: float
    steady_fraction: float
    periods: list[Period]
    tags: dict[str, TagSteadiness]
    dropped: dict[str, dict[str, int]]
    time: Array = Field(exclude=True, repr=False)  # as in the file, or else seconds from `start`


def steady_periods(
    path: Path,
    table: SteadinessTable | None = None,
    options: HistoryOptions | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> SteadyPeriods:
    table = table or SteadinessTable()
    history = read_history(path, options, {name: {} for name in table.tags or ()})
    for name in table.tags or ():
        if history.find(name) is None:
            raise CaseError(history.missing(name))
    numeric = [name for name, tag in history.tags.items() if np.isfinite(tag.values).any()]
    names = [history.find(name) or name for name in table.tags] if table.tags else numeric
    test, count = chosen_test(table, len(names)), len(history.time)
    tags, verdicts = {}, np.full((len(names), count), UNKNOWN, dtype=np.int8)
    for name, shown in zip(names, verdicts, strict=True):
        progress(name)
        tag, statistic = history.tags[name], np.full(count, np.nan)
        good = tag.qualities == GOOD
        if good.any():
            statistic[good], shown[good] = motions(test, table, tag.values[good])
        shares = np.bincount(shown[good], minlength=4) / max(good.sum(), 1)
        # Between a tag's own times its last verdict stands.
        shown[:] = shown[np.maximum.accumulate(np.where(tag.qualities != ABSENT, np.arange(count), 0))]
        tags[name] = TagSteadiness(
            readings=int(good.sum()),
            mean=float(tag.values[good].mean()) if good.any() else None,
            steady_fraction=shares[STEADY],
            transient_fraction=shares[TRANSIENT],
            frozen_fraction=shares[FROZEN],
            periods=_periods(history, shown == STEADY),
            values=tag.values,
            statistic=statistic,
        )
    steady = together(verdicts, table)
    return SteadyPeriods(
        rows=count,
        start=history.stamp(0),
        end=history.stamp(count - 1),
        method=table.method,
        lower=test.lower,
        upper=test.upper,
        steady_fraction=steady.mean(),
        periods=_periods(history, steady),
        tags=tags,
        dropped=history.dropped(),
        time=history.time,
    )


def _periods(history: History, steady: np.ndarray) -> list[Period]:
    edges = np.flatnonzero(np.diff(steady, prepend=False, append=False)).reshape(-1, 2)
    return [
        Period(start=history.stamp(first), end=history.stamp(after - 1), first_row=first, last_row=after - 1)
        for first, after in edges.tolist()
    ]
