"""What is where in a grid: the header among the titles, and which columns hold times, tags, values and quality."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from enum import Enum, auto

from drto.errors import CaseError, suggestion
from drto.plant.history.cells import Grid
from drto.plant.history.numbers import NUMBER
from drto.plant.history.times import CLOCK, DATE

SAMPLE = 400  # rows, among which the header must be
_TIME = re.compile(
    r"t|(?i:(?:date|elapsed|sample|local|run|ip.trend)?.?time(?:.?stamp)?|t.?stamp|ts|date|elapsed|seconds|minutes"
    r"|hours|zeit(?:stempel)?|datum|temps|tempo|tiempo|fecha|data|hora)(?i:.?utc)?"
)
_TAG = re.compile(r"(?i)(?:tag|point|item|signal|variable|sensor)?.?(?:name|path|id)?|measurement|messstelle")
_VALUE = re.compile(r"(?i)(?:.*[_ .])?(?:(?:float|int)?value|val|wert|valor|valeur|reading)")
_QUALITY = re.compile(
    r"(?i)(.*?)[\s_.:(\[/-]*(?:quality|qualität|q?status(?:.?code)?|confidence|qual|conf|[_.]q)[)\]]?"
)
_DOTTED_OR_COMPACT = re.compile(r"'?(?:\d{1,4}\. ?\d\d?\. ?\d{2,4}|\d{8} ?\d{6})")
_UNIT = re.compile(r"(.+?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])")


class Kind(Enum):
    EMPTY = auto()
    TEXT = auto()
    NUMBER = auto()
    CLOCK = auto()
    DATE = auto()


def kind_of(cell: str | None) -> Kind:
    if cell is None or len(cell) > 60:
        return Kind.TEXT if cell else Kind.EMPTY
    # Digits between marks are a date only in its own shapes, and otherwise a number with its thousands.
    if DATE.match(cell) and (not NUMBER.fullmatch(cell) or _DOTTED_OR_COMPACT.fullmatch(cell)):
        return Kind.DATE
    return Kind.CLOCK if CLOCK.match(cell) else Kind.NUMBER if NUMBER.fullmatch(cell) else Kind.TEXT


def without_unit(label: str) -> tuple[str, str]:
    match = _UNIT.fullmatch(label) if len(label) < 500 else None
    return (match[1], (match[2] or match[3] or "").strip()) if match else (label, "")


@dataclass(frozen=True)
class Channel:
    """One column of values. In the long layout `tags` is the column that says whose each is."""

    name: str
    values: int
    time: int | None
    quality: int | None = None
    tags: int | None = None


@dataclass(eq=False)
class Layout:
    first: int  # the first row of data
    labels: list[str]
    notes: list[list[str]]  # for each column, what the other header rows say: descriptions and units
    kinds: list[Kind]
    headed: bool
    channels: list[Channel] = field(default_factory=list)
    clocks: dict[int, int] = field(default_factory=dict)  # for a column of dates, that of their times of day


def layout_of(grid: Grid, time_column: str | None, wanted: Collection[str]) -> Layout:
    """The `wanted` columns are values, whatever their names suggest."""
    rows = list(zip(*(each.head(SAMPLE).to_list() for each in grid.columns), strict=True))
    layout = _headed(rows)
    used = [
        column for column, kind in enumerate(layout.kinds) if kind is not Kind.EMPTY or layout.labels[column]
    ]
    plain = {each.casefold() for each in wanted}
    free = [
        each
        for each in used
        if plain.isdisjoint(
            text.casefold() for text in (layout.labels[each], without_unit(layout.labels[each])[0])
        )
        or (layout.labels[each] == "t" and "t" not in wanted)
    ]
    times = _time_columns(layout, grid, free, time_column)
    rest = [each for each in used if each not in times and each not in layout.clocks.values()]
    rest = [each for each in rest if layout.kinds[each] not in (Kind.DATE, Kind.CLOCK)]
    layout.channels = _long(layout, times, rest, free) or _wide(layout, grid, times, rest, free)
    return layout


def _headed(rows: list[tuple[str | None, ...]]) -> Layout:
    """The later rows show what each column holds. The header is the fullest row before those that look alike."""
    kinds = [[kind_of(cell) for cell in row] for row in rows]
    numeric = [number for number, row in enumerate(kinds) if set(row) - {Kind.TEXT, Kind.EMPTY}]
    if not numeric:
        raise CaseError("it holds no rows of numbers")
    body = [kinds[number] for number in numeric[len(numeric) // 3 :]]
    usual = [_usual(Counter(column)) for column in zip(*body, strict=True)]
    key = usual.index(max(usual, key=lambda kind: kind.value))
    full = min(sorted(len(row) - row.count(Kind.EMPTY) for row in body)[len(body) // 2], 3)

    def is_data(row: list[Kind]) -> bool:
        mostly = usual[key] is Kind.NUMBER and row.count(Kind.NUMBER) > row.count(Kind.TEXT) + 1
        return row[key] is usual[key] or mostly

    data = [number for number in numeric if is_data(kinds[number])] or numeric
    solid = next((n for n in data if len(kinds[n]) - kinds[n].count(Kind.EMPTY) >= full), data[0])
    above = [number for number in range(solid) if any(rows[number]) and not is_data(kinds[number])]

    def rank(number: int) -> tuple[int, bool, bool, int]:
        row = rows[number]
        names = {cell for cell, kind in zip(row, usual, strict=True) if cell and kind is not Kind.EMPTY}
        timed = {cell for cell in names if _TIME.fullmatch(without_unit(cell.lstrip("# "))[0])}
        count = len(names - timed - {row[key]}) if usual[key] is not Kind.NUMBER or timed else len(names) - 1
        return count, bool(timed), all(any(each) for each in rows[number:solid]), -number

    header = max(above, key=rank, default=None)
    if header is None or (
        rank(header)[0] <= 0 and len(usual) - usual.count(Kind.EMPTY) > 1 and not rank(header)[1]
    ):
        labels = ["" if kind is Kind.EMPTY else str(number + 1) for number, kind in enumerate(usual)]
        return Layout(solid, labels, [[] for _ in usual], usual, headed=False)
    first = next(number for number in data if number > header)
    others = [rows[number] for number in range(max(header - 3, 0), first) if number != header]
    labels = [" ".join((cell or "").split()) for cell in rows[header]]
    labels[0] = labels[0].removeprefix("# ")
    notes = [[cell for row in others if (cell := row[column])] for column in range(len(usual))]
    return Layout(first, labels, notes, usual, headed=True)


def _usual(counts: Counter[Kind]) -> Kind:
    """A column of numbers may well be mostly status texts."""
    present = [kind for kind in (Kind.DATE, Kind.CLOCK, Kind.NUMBER) if counts[kind]]
    likeliest = max(present, key=counts.__getitem__, default=Kind.TEXT if counts[Kind.TEXT] else Kind.EMPTY)
    return likeliest if likeliest is Kind.NUMBER or 2 * counts[likeliest] >= counts[Kind.TEXT] else Kind.TEXT


def _time_columns(layout: Layout, grid: Grid, free: list[int], chosen: str | None) -> list[int]:
    labels, kinds = layout.labels, layout.kinds
    found = [each for each in free if kinds[each] is Kind.DATE]
    named = [each for each in free if _TIME.fullmatch(without_unit(labels[each])[0])]
    if chosen is not None:
        spellings = [(label.casefold(), without_unit(label)[0].casefold()) for label in labels]
        found = [labels.index(chosen)] if chosen in labels else []
        found = (
            found or [column for column, own in enumerate(spellings) if chosen.strip().casefold() in own][:1]
        )
        if not found:
            raise CaseError(f"there is no time column '{chosen}'{suggestion(chosen, labels)}")
        if kinds[found[0]] is Kind.CLOCK and found[0] and kinds[found[0] - 1] is Kind.DATE:
            found = [found[0] - 1]
    found = found or [each for each in free if kinds[each] is Kind.CLOCK][:1]
    found = found or [each for each in named if kinds[each] is Kind.NUMBER]
    if not found and named and kinds[named[0]] is Kind.TEXT:
        cell = grid.columns[named[0]][layout.first :].drop_nulls()[0]
        raise CaseError(f"'{cell[:60]}' is not a time that can be read", line=layout.first + 1)
    if not found and free and kinds[free[0]] is Kind.NUMBER and len(kinds) - kinds.count(Kind.EMPTY) > 1:
        values = (
            grid.columns[free[0]][layout.first :].str.replace(",", ".").cast(float, strict=False).drop_nulls()
        )
        rising = len(values) > 4 and (values.diff() > 0).all()
        found = free[:1] if free[0] == 0 and (rising or not labels[0]) else []
    for column in found:
        beside = [
            each for each in (column + 1, column - 1) if 0 <= each < len(kinds) and kinds[each] is Kind.CLOCK
        ]
        timed = grid.columns[column][layout.first : layout.first + SAMPLE].str.contains(
            r"[1-9]\d?:|:\d?[1-9]"
        )
        if kinds[column] is Kind.DATE and beside and not timed.any():
            layout.clocks[column] = beside[0]
    return found


def _long(layout: Layout, times: list[int], rest: list[int], free: list[int]) -> list[Channel]:
    labels, kinds = layout.labels, layout.kinds
    qualities = [each for each in rest if each in free and _QUALITY.fullmatch(labels[each])]
    others = [each for each in rest if each in free and each not in qualities]
    values = [each for each in others if _VALUE.fullmatch(without_unit(labels[each])[0])]
    tags = [each for each in others if len(labels[each]) > 1 and _TAG.fullmatch(labels[each])]
    texts = [each for each in others if kinds[each] is Kind.TEXT and each not in values]
    numbers = [each for each in rest if kinds[each] is Kind.NUMBER and each not in qualities + tags]
    tags = [each for each in tags if each in texts] or tags
    if not tags and (len(values) == 1 or not layout.headed) and len(numbers) == 1:
        tags = [each for each in texts if not labels[each].lower().startswith(("unit", "comment", "note"))]
    values = values or (numbers if tags and tags[0] in texts and set(numbers) <= set(free) else [])
    if not tags or len(values) != 1 or not times:
        return []
    return [Channel(labels[values[0]], values[0], times[0], next(iter(qualities), None), tags[0])]


def _wide(layout: Layout, grid: Grid, times: list[int], rest: list[int], free: list[int]) -> list[Channel]:
    """Each column goes by the nearest time column to its left, so pairs of time and value are the same thing."""
    labels = layout.labels
    bare = {each: without_unit(labels[each])[0].casefold() for each in rest}
    owners: dict[int, list[int]] = {}
    for column in rest:
        if column not in free or not (match := _QUALITY.fullmatch(labels[column])):
            continue
        if grid.columns[column][layout.first : layout.first + SAMPLE].str.contains(r"\d[.,]\d*[1-9]").any():
            continue
        stem = without_unit(match[1])[0].casefold()
        named = [
            each for each in rest if each != column and re.sub(r"[_ .](value|pv)$", "", bare[each]) == stem
        ]
        earlier = [each for each in rest if each < column and each not in owners]
        if named or (not stem and earlier):
            owners[column] = named or earlier[-1:]
    values = [each for each in rest if each not in owners]
    if len(owners) == 1 and bare[lone := next(iter(owners))] in ("quality", "status"):
        owners[lone] = values if lone == rest[-1] else owners[lone]
    quality = {each: column for column, owned in owners.items() for each in owned}
    channels = []
    for column in values:
        time = max((each for each in times if each < column), default=times[0] if times else None)
        name = labels[column]
        if len(times) > 1 and time is not None and (not name or name.casefold() == "value"):
            name = labels[time]
        if column in quality or len(times) > 1:
            name = re.sub(r"(?i)(?<=.)[_ .]value$", "", name)
        if name or layout.kinds[column] is Kind.NUMBER:
            channels.append(Channel(name, column, time, quality.get(column)))
    return channels
