"""A file to a `History`. What is ambiguous is refused with its cause, and what is dropped is counted."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from drto.errors import CaseError
from drto.plant.history.cells import MOST_CELLS, MOST_COLUMNS, Grid, read_grid
from drto.plant.history.history import History, Tag
from drto.plant.history.layout import Channel, Kind, Layout, layout_of, without_unit
from drto.plant.history.numbers import (
    ABSENT,
    BAD,
    GOOD,
    QUESTIONABLE,
    decimal_marks,
    sentinels,
    to_numbers,
    to_qualities,
)
from drto.plant.history.options import HistoryOptions
from drto.plant.history.times import Times, from_clock, from_dates, from_numbers, in_utc, moment, zone_of
from drto.records import Floats, Indices

States = Mapping[str, Mapping[str, float]]
MOST_CAUSES = 20  # for each tag


def read_history(path: Path, options: HistoryOptions | None = None, wanted: States | None = None) -> History:
    """`wanted` names the columns that a case reads, each with the numbers that its texts stand for."""
    options = options or HistoryOptions()
    try:
        grid = read_grid(path, options)
        with np.errstate(all="ignore"):
            return _Reader(
                grid, layout_of(grid, options.time_column, wanted or {}), options, wanted or {}
            ).history(path)
    except CaseError as error:
        error.file = str(path)
        raise


@dataclass(frozen=True, eq=False)
class _Series:
    """One tag, at rising times."""

    time: Floats
    tag: Tag


class _Reader:
    def __init__(self, grid: Grid, layout: Layout, options: HistoryOptions, wanted: States) -> None:
        self.layout, self.options, self.zone = layout, options, zone_of(options)
        self.states = {name.casefold(): states for name, states in wanted.items()}
        if not layout.channels:
            raise CaseError("it has no column of values")
        rows = self._data_rows(grid)
        self.lines = rows + 1
        self.columns = [each.gather(rows) for each in grid.columns]
        self._check_width(grid.separator)
        timed = list(dict.fromkeys(each.time for each in layout.channels if each.time is not None))
        numeric = [each.values for each in layout.channels] + [
            n for n in timed if layout.kinds[n] is Kind.NUMBER
        ]
        marks = decimal_marks(
            [self.columns[each] for each in numeric], self.lines, grid.separator, options.decimal
        )
        self.marks = dict(zip(numeric, marks, strict=True))
        self.times: dict[int | None, Times] = {None: Times(np.arange(len(rows), dtype=float))}
        self.skipped = 0
        self._read_times(timed)

    def _data_rows(self, grid: Grid) -> Indices:
        """Without empty rows, comments and repeats of the header."""
        layout, frame = self.layout, pl.DataFrame({str(n): each for n, each in enumerate(grid.columns)})
        filled = frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy()
        kept = filled & ~grid.columns[0].str.contains(r"^#\s").fill_null(False).to_numpy()
        kept[: layout.first] = False
        key = next((n for n, kind in enumerate(layout.kinds) if kind.value > Kind.TEXT.value), 0)
        titles = set(frame.head(layout.first).iter_rows())
        texts = grid.columns[key]
        labels = {each for each in layout.labels if each}
        suspects = kept & (texts.is_null() | ~texts.str.contains(r"^\W?\d")).fill_null(True).to_numpy()
        rows = np.flatnonzero(suspects)
        for row, cells in zip(rows.tolist(), frame[rows].iter_rows(), strict=True):
            kept[row] = cells not in titles
            if kept[row] and layout.headed and len(labels.intersection(cells)) > 1:
                raise CaseError(
                    "the header comes again with other columns: split the file here", line=row + 1
                )
        return np.flatnonzero(kept)

    def _check_width(self, separator: str) -> None:
        layout = self.layout
        last = max(column for column, label in enumerate(layout.labels) if label or not column)
        paired = len({each.time for each in layout.channels}) > 1
        for column in self.columns[last + 1 + paired :] if separator else ():
            if (numbers := column.str.contains(r"^[-+]?\d[\d.,]*$")).any():
                cause = "the row has more cells than the header; a number or a name may hold the separator"
                raise CaseError(cause, line=int(self.lines[numbers.arg_true()[0]]))

    def _read_times(self, timed: list[int]) -> None:
        layout, texts = self.layout, {each: self.columns[each] for each in timed}
        for column, clock in layout.clocks.items():
            if column in texts:
                texts[column] = (
                    texts[column].str.replace(r"[T ]0?0:00(:00)?$", "") + " " + self.columns[clock]
                )
        if dated := [each for each in timed if layout.kinds[each] is Kind.DATE]:
            joined = pl.concat([texts[each] for each in dated])
            whole = from_dates(joined, np.tile(self.lines, len(dated)), self.options.day_first)
            parts = (
                np.split(np.broadcast_to(each, len(joined)), len(dated))
                for each in (whole.values, whole.local)
            )
            for column, values, local in zip(dated, *parts, strict=True):
                self.times[column] = replace(whole, values=values, local=local)
        for column in timed:
            if layout.kinds[column] is Kind.CLOCK:
                self.times[column] = from_clock(texts[column])
            elif column not in dated:
                label, unit = without_unit(layout.labels[column])
                unit = unit or next(
                    (each.strip("[]()") for each in layout.notes[column][-1:] if len(each) < 8), ""
                )
                numbers = to_numbers(texts[column], self.marks.get(column, "."))
                self.times[column] = from_numbers(numbers, label, unit)
            unread = np.isnan(self.times[column].values)
            # The last line of a file that is still being written may be cut short.
            garbled = (unread & texts[column].str.contains(r"^\W?\d").fill_null(False).to_numpy())[:-1]
            if garbled.any() or unread.all():
                row = int(np.argmax(garbled)) if garbled.any() else 0
                cause = f"'{(texts[column][row] or '')[:60]}' is not a time that can be read"
                raise CaseError(cause, line=int(self.lines[row]))
            self.skipped += int(unread.sum()) if len(timed) == 1 else 0
        if len({(self.times[each].stamped, self.times[each].seconds) for each in timed}) > 1:
            raise CaseError("the time columns are of different kinds: choose one with --time-column")

    def history(self, path: Path) -> History:
        found: dict[str, _Series] = {}
        for channel in self.layout.channels:
            for name, series in self._series(channel):
                if name in found and not np.array_equal(
                    series.tag.values, found[name].tag.values, equal_nan=True
                ):
                    raise CaseError(f"two columns are named '{name}', and their values differ")
                found[name] = series
        axes = list({id(each.time): each.time for each in found.values()}.values())
        time = np.unique(np.concatenate([[], *axes]))
        if not any(np.isfinite(each.tag.values).any() for each in found.values()):
            causes = sum((Counter(each.tag.dropped) for each in found.values()), Counter[str]())
            raise CaseError(
                "it holds no good number" + "".join(f" ({a}: {b})" for a, b in causes.most_common(3))
            )
        if len(time) * len(found) > MOST_CELLS:
            raise CaseError(f"on one time axis its tags would fill more than {MOST_CELLS:,} cells")
        tags = {}
        for name, series in found.items():
            values, qualities = np.full(len(time), np.nan), np.full(len(time), ABSENT, dtype=np.int8)
            rows = np.searchsorted(time, series.time)
            values[rows], qualities[rows] = series.tag.values, series.tag.qualities
            tags[name] = replace(series.tag, values=values, qualities=qualities)
        first = self.layout.channels[0]
        kind = self.times[first.time]
        return History(
            str(path),
            np.round(time - time[0], 6) if kind.stamped else time,
            tags,
            origin=float(time[0]) if kind.stamped else None,
            seconds=kind.seconds,
            timed=first.time is not None,
            aligned=first.tags is None and len(self.times) <= 2,
            skipped=self.skipped,
        )

    def _series(self, channel: Channel) -> Iterator[tuple[str, _Series]]:
        texts, times = self.columns[channel.values], self.times[channel.time]
        marks = np.full(len(texts), GOOD)
        if channel.quality is not None:
            marks = to_qualities(
                self.columns[channel.quality], self.layout.labels[channel.quality], self.options.quality
            )
        timed = np.isfinite(times.values)
        groups = [(channel.name or str(channel.values + 1), np.flatnonzero(timed))]
        if channel.tags is not None:
            frame = (
                pl.DataFrame({"tag": self.columns[channel.tags]}).with_row_index().filter(timed).drop_nulls()
            )
            grouped = frame.group_by("tag", maintain_order=True).agg("index")
            if len(grouped) > MOST_COLUMNS:
                raise CaseError(f"a history may have {MOST_COLUMNS:,} tags at most")
            groups = [(name, rows.to_numpy().astype(np.intp)) for name, rows in zip(*grouped, strict=True)]
        for name, rows in groups:
            states = self.states.get(name.casefold()) or self.states.get(without_unit(name)[0].casefold())
            tag = _tag(texts.gather(rows), self.marks[channel.values], states, marks[rows])
            aliases = (
                ()
                if channel.tags is not None
                else (self.layout.labels[channel.values], *self.layout.notes[channel.values])
            )
            yield name, self._ordered(name, replace(tag, aliases=aliases), times, rows)

    def _ordered(self, name: str, tag: Tag, times: Times, rows: Indices) -> _Series:
        steps = np.diff(times.values[rows])
        order = np.arange(len(rows))[:: -1 if (steps < 0).sum() > (steps > 0).sum() else 1]
        rows = rows[order]
        time, lines = times.values[rows], self.lines[rows]
        if (local := np.broadcast_to(times.local, len(self.lines))[rows]).any():
            time[local] = in_utc(time[local], lines[local], self.zone)
        # At one time, cells that hold something come last.
        rising = np.lexsort((tag.qualities[order] != ABSENT, np.isfinite(tag.values[order]), time))
        order, time, lines = order[rising], time[rising], lines[rising]
        values, same = tag.values[order], np.diff(time) == 0
        # Among plain times a repeated one marks a step, and the later value stands.
        for row in (
            np.flatnonzero(same & (np.abs(np.diff(values)) > 0)) if times.seconds and times.stamped else ()
        ):
            lost = "; the seconds may have been lost in a spreadsheet" * bool((time % 60 == 0).all())
            cause = f"'{name}' has two values for the time {moment(time[row]):%Y-%m-%d %H:%M:%S}"
            raise CaseError(f"{cause}, here and in line {lines[row]}{lost}", line=int(lines[row + 1]))
        last = np.append(~same, True)[: len(time)]
        repeats = int(np.isfinite(values[~last]).sum())
        dropped = {**tag.dropped, "repeated time": repeats} if repeats else tag.dropped
        return _Series(
            time[last],
            replace(tag, values=values[last], qualities=tag.qualities[order][last], dropped=dropped),
        )


def _tag(texts: pl.Series, mark: str, states: Mapping[str, float] | None, marks: Indices) -> Tag:
    values, blank = to_numbers(texts, mark, states), texts.is_null().to_numpy()
    unread = np.isnan(values) & ~blank
    coded = sentinels(np.where(marks == BAD, np.nan, values))
    counts = texts.filter(unread).str.slice(0, 60).value_counts(sort=True).rows()
    dropped = Counter(dict(counts[:MOST_CAUSES]))
    dropped["other text"] += sum(count for _, count in counts[MOST_CAUSES:])
    dropped.update(f"{each:g}" for each in values[coded])
    dropped["blank"] += int(blank.sum())
    dropped["bad quality"] += int((np.isfinite(values) & (marks == BAD)).sum())
    dropped["questionable quality"] += int((np.isfinite(values) & (marks == QUESTIONABLE)).sum())
    qualities = np.select([unread | coded | (marks == BAD), blank], [BAD, ABSENT], marks).astype(np.int8)
    return Tag(np.where(qualities == BAD, np.nan, values), qualities, dict(+dropped))
