"""A history: tags on one time axis."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from drto.errors import CaseError, suggestion
from drto.plant.history.layout import without_unit
from drto.plant.history.numbers import ABSENT, GOOD
from drto.plant.history.times import moment
from drto.records import Floats

WHOLE_ROWS = "(rows)"
GAP_IN_STEPS = 10  # the longest gap that is interpolated by default, in a tag's own usual steps


@dataclass(frozen=True, eq=False)
class Tag:
    values: Floats  # NaN where there is no value, or a bad one
    qualities: NDArray[np.int8]
    dropped: Mapping[str, int] = field(default_factory=dict)  # how many cells, for each cause
    aliases: tuple[str, ...] = ()

    def held(self) -> Floats:
        """Each good value until the next, as for a setpoint."""
        rows = np.where(self.qualities == GOOD, np.arange(1, len(self.values) + 1), 0)
        return np.append(np.nan, self.values)[np.maximum.accumulate(rows)]

    def interpolated(self, time: Floats, max_gap: float | None) -> "Tag":
        """With the rows between two good values filled in. A bad mark is never bridged."""
        marked = np.flatnonzero(self.qualities != ABSENT)
        if len(marked) < 2 or len(marked) == len(time):
            return self
        gaps = np.diff(time[marked])
        good = self.qualities[marked] == GOOD
        bridged = (
            good[1:] & good[:-1] & (gaps <= (GAP_IN_STEPS * np.median(gaps) if max_gap is None else max_gap))
        )
        inside = np.concatenate([[False], bridged, [False]])[np.searchsorted(marked, np.arange(len(time)))]
        filled = inside & (self.qualities == ABSENT)
        values = np.where(filled, np.interp(time, time[marked], self.values[marked]), self.values)
        return replace(self, values=values, qualities=np.where(filled, GOOD, self.qualities).astype(np.int8))


@dataclass(frozen=True, eq=False)
class History:
    """`time` rises. It holds seconds from `origin` if the file has dates, and row numbers if it has no times."""

    file: str
    time: Floats
    tags: Mapping[str, Tag]
    origin: float | None = None  # seconds since 1970
    seconds: float | None = None  # in the unit of `time`; None where that is the model's
    timed: bool = True
    aligned: bool = True  # whether the file has one time for all the tags in a row
    skipped: int = 0  # rows without a time, such as a footer

    def stamp(self, row: int) -> datetime | float:
        """A row's time as the file meant it."""
        return float(self.time[row]) if self.origin is None else moment(self.origin + self.time[row])

    def dropped(self) -> dict[str, dict[str, int]]:
        """How many cells of each tag, for each cause."""
        counts = {name: dict(tag.dropped) for name, tag in self.tags.items() if tag.dropped}
        return counts | ({WHOLE_ROWS: {"no time": self.skipped}} if self.skipped else {})

    def find(self, name: str, *, exact_case: bool = False) -> str | None:
        """The tag that a name means: itself, or without its unit or path, or by another row of the header."""
        if name in self.tags:
            return name

        def spellings(label: str) -> set[str]:
            own = {label, *self.tags[label].aliases, without_unit(label)[0], re.sub(r"^\[.*?\]", "", label)}
            return {unicodedata.normalize("NFKC", each) for each in own | {re.split(r"[/\\\]]", label)[-1]}}

        for fold in (str,) if exact_case else (str, str.casefold):
            wanted = fold(unicodedata.normalize("NFKC", " ".join(name.split())))
            found = [label for label in self.tags if wanted in map(fold, spellings(label))]
            if len(found) > 1:
                raise CaseError(
                    f"'{name}' is ambiguous: it may be '{found[0]}' or '{found[1]}'", file=self.file
                )
            if found:
                return found[0]
        return None

    def missing(self, name: str) -> str:
        listed = ", ".join(list(self.tags)[:12]) + ", ..." * (len(self.tags) > 12)
        return f"{self.file} has no column '{name}'{suggestion(name, self.tags) or f'; it has {listed}'}"
