"""Columns of text to times: dates in any usual spelling, in UTC, or plain numbers."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np
import polars as pl

from drto.case.schema.fields import SECONDS
from drto.errors import CaseError, suggestion
from drto.plant.history.options import HistoryOptions
from drto.records import Floats, Indices

HOUR, DAY = 3600.0, 86400.0
EXCEL_EPOCH = 25569  # the serial day of 1 January 1970
_CLOCK = (
    r"(?P<hour>[0-9]{1,6})[:h](?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2}(?:[.,:][0-9]+)?))?"
    r"\s*(?:(?P<half>[ap])\.? ?m\.?)?"
)
_PART = r"[0-9]{1,4}|[^\W0-9_]{3,10}"
_STAMP = (
    r"(?i)^'?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
    rf"(?P<a>{_PART})(?:st|nd|rd|th)?(?P<mark>[-/.年\s])\s*(?P<b>{_PART})(?:st|nd|rd|th)?[-/.,月\s]+"
    rf"(?P<c>[0-9]{{1,4}})日?(?:(?:[T_:\s]|,\s|\sat\s)\s*{_CLOCK}"
    r"\s*(?P<zone>[a-z]{1,4})?\s*(?:(?P<sign>[-+])(?P<hours>[0-9]{1,2}):?(?P<minutes>[0-9]{2})?)?)?$"
)
_COMPACT = r"^((?:19|20)[0-9]{2})([01][0-9])([0-3][0-9])[T_ ]?([0-2][0-9]):?([0-5][0-9]):?([0-5][0-9])"
DATE = re.compile(f"{_STAMP}|{_COMPACT}Z?$")
CLOCK = re.compile(rf"(?i)^{_CLOCK}$")
_MONTHS = {
    name: number
    for number, names in enumerate(
        [
            "jan ene jän gen", "feb fev fév", "mar mär mrz mrt", "apr abr avr", "may mai mag mei", "jun juin giu",
            "jul juil lug", "aug ago aoû aou", "sep set", "oct okt out ott", "nov", "dec dez dic déc",
        ],
        start=1,
    )
    for name in names.split()
}  # fmt: skip
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3}
_ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "brt": -3, "jst": 9}


@dataclass(frozen=True, eq=False)
class Times:
    """NaN where a cell cannot be read."""

    values: Floats  # seconds since 1970 if `stamped`
    stamped: bool = False
    local: np.ndarray | bool = False  # where the time is that of a wall clock, in a zone not yet known
    seconds: float | None = None  # in their unit, where the file says


def from_numbers(values: Floats, label: str, unit: str) -> Times:
    """Plain numbers, unless they are Unix times or a spreadsheet's serial days."""
    known = values[np.isfinite(values)]
    if not len(known):
        return Times(values)
    for per_second in (1, 1e3, 1e6, 1e9):
        if known.min() > 6e8 * per_second and known.max() < 5e9 * per_second:
            return Times(values / per_second, stamped=True, seconds=1.0)
    step = np.median(np.diff(np.unique(known))) if len(np.unique(known)) > 1 else 1.0
    if not unit and 32874 < known.min() <= known.max() < 73051 and (step < 0.5 or "dat" in label.lower()):
        seconds = (values - EXCEL_EPOCH) * DAY
        whole = np.nanmax(np.abs(seconds - np.round(seconds))) < 0.05 or step * DAY > 20
        return Times(np.round(seconds, 0 if whole else 3), stamped=True, local=True, seconds=1.0)
    return Times(values, seconds=SECONDS.get(unit.lower(), SECONDS.get(unit.lower().removesuffix("s"))))


def from_clock(texts: pl.Series) -> Times:
    """Times of day without dates. A long step back is midnight."""
    seconds = _clock_seconds(texts.str.extract_groups(CLOCK.pattern).struct.unnest())
    known = np.isfinite(seconds)
    steps = np.diff(seconds[known], prepend=seconds[known][:1])
    seconds[known] -= DAY * np.cumsum(
        np.sign(steps) * ((np.abs(steps) > DAY / 2) & (np.nanmax(seconds) < DAY))
    )
    return Times(seconds - np.nanmin(seconds), seconds=1.0)


def _number(texts: pl.Series) -> Floats:
    return texts.cast(pl.Float64, strict=False).to_numpy().astype(float)


def _clock_seconds(parts: pl.DataFrame) -> Floats:
    hours, minutes = _number(parts["hour"]), _number(parts["minute"])
    seconds = np.nan_to_num(_number(parts["second"].str.replace("[,:]", ".")))
    half = parts["half"].str.to_lowercase()
    afternoon = (half == "p").fill_null(False).to_numpy()
    hours = np.where(half.is_not_null().to_numpy(), hours % 12 + 12 * afternoon, hours)
    return np.where((minutes < 60) & (seconds < 61), hours * HOUR + minutes * 60 + seconds, np.nan)


def from_dates(texts: pl.Series, lines: Indices, day_first: bool | None) -> Times:
    """Day and month are told apart once, for all of these."""
    for spelling in ("%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%dT%H:%M:%S%.f"):
        if texts.str.contains(r"^[0-9]{4}-").all():
            quick = texts.str.to_datetime(spelling, time_unit="us", strict=False)
            if quick.null_count() == texts.null_count():
                return Times(_number(quick.dt.epoch("us")) / 1e6, stamped=True, local=True, seconds=1.0)
    parts = texts.str.replace(_COMPACT, "$1-$2-$3 $4:$5:$6").str.extract_groups(_STAMP).struct.unnest()
    a, b, c = (_number(parts[name]) for name in "abc")
    named_a, named_b = (_month(parts[name]) for name in "ab")
    year_first = (parts["a"].str.contains("^[0-9]{4}$")).fill_null(False).to_numpy()
    year = np.where(year_first, a, np.where(c < 100, c + np.where(c < 70, 2000, 1900), c))

    def days(first: bool) -> Floats:
        cases = [np.isfinite(named_b), np.isfinite(named_a), year_first]
        month = np.select(cases, [named_b, named_a, b], b if first else a)
        return _days(year, month, np.select([year_first, *cases[:2]], [c, a, b], a if first else b))

    if day_first is None:
        dotted = bool((parts["mark"] == ".").all())
        day_first = _day_first(days(True), days(False), dotted, texts, lines)
    clock = np.where(parts["hour"].is_null().to_numpy(), 0.0, _clock_seconds(parts))
    zone = _number(
        parts["zone"].str.to_lowercase().replace_strict(_ZONES, default=None, return_dtype=pl.Float64)
    )
    ahead = _number(parts["hours"]) * HOUR + np.nan_to_num(_number(parts["minutes"])) * 60
    ahead *= np.where((parts["sign"] == "-").fill_null(False).to_numpy(), -1, 1)
    offset = np.where(np.isfinite(ahead), ahead, zone * HOUR)
    values = days(day_first) * DAY + np.where(clock <= DAY, clock, np.nan) - np.nan_to_num(offset)
    return Times(values, stamped=True, local=np.isnan(offset), seconds=1.0)


def _month(texts: pl.Series) -> Floats:
    lowered = texts.str.to_lowercase()
    short = lowered.str.slice(0, 4).zip_with(lowered.str.starts_with("jui"), lowered.str.slice(0, 3))
    return _number(short.replace_strict(_MONTHS, default=None, return_dtype=pl.Float64))


def _days(year: Floats, month: Floats, day: Floats) -> Floats:
    """Since 1970. NaN where there is no such date."""
    sound = (year >= 1900) & (year <= 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(sound, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    first, following = (each.astype("datetime64[D]").astype(np.int64) for each in (months, months + 1))
    return np.where(sound & (day <= following - first), first + day - 1, np.nan)


def _day_first(by_day: Floats, by_month: Floats, dotted: bool, texts: pl.Series, lines: Indices) -> bool:
    only_day, only_month = (
        np.flatnonzero(np.isfinite(x) & np.isnan(y)) for x, y in ((by_day, by_month), (by_month, by_day))
    )
    if len(only_day) and len(only_month):
        cause = f"'{texts[int(only_day[0])]}' has its day first, but '{texts[int(only_month[0])]}' its month"
        raise CaseError(cause, line=int(lines[max(only_day[0], only_month[0])]))
    differing = np.flatnonzero(np.abs(by_day - by_month) > 0)
    # Nobody writes the month first between dots.
    if len(only_day) or len(only_month) or dotted or not len(differing):
        return not len(only_month)
    cause = f"the date '{texts[int(differing[0])]}' is ambiguous: give --day-first or --month-first"
    raise CaseError(cause, line=int(lines[differing[0]]))


def zone_of(options: HistoryOptions) -> ZoneInfo | None:
    try:
        return ZoneInfo(options.timezone) if options.timezone else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        hint = suggestion(options.timezone or "", available_timezones())
        raise CaseError(f"'{options.timezone}' is not a time zone such as Europe/Berlin{hint}") from None


def moment(seconds: float) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)


def in_utc(wall: Floats, lines: Indices, zone: ZoneInfo | None) -> Floats:
    """One tag's wall-clock times, oldest first. The hour that comes twice is resolved by their order."""
    if zone is None:
        _check_for_clock_change(wall, lines)
        return wall
    quarters, places = np.unique(np.floor(wall / 900) * 900, return_inverse=True)
    clocks = [moment(each).replace(tzinfo=zone) for each in quarters.tolist()]
    early, late = (
        np.array([(each.replace(fold=fold).utcoffset() or timedelta()).total_seconds() for each in clocks])[
            places
        ]
        for fold in (0, 1)
    )
    for row in np.flatnonzero(early < late):
        raise CaseError(
            f"{_shown(wall[row])} does not exist in {zone}: the clocks went forward", line=int(lines[row])
        )
    twice = np.flatnonzero(early > late)
    offsets = early.copy()
    for rows in np.split(twice, np.flatnonzero(np.abs(np.diff(wall[twice])) > DAY) + 1) if len(twice) else ():
        steps = np.diff(wall[rows])
        backs = np.flatnonzero(steps < 0) if (steps < 0).any() else np.flatnonzero(steps == 0)
        if len(backs) != 1:
            cause = f"{_shown(wall[rows[0]])} is ambiguous: it came twice in {zone}, and the rows do not show which"
            raise CaseError(cause, line=int(lines[rows[0]]))
        offsets[rows[backs[0] + 1 :]] = late[rows[backs[0] + 1 :]]
    return wall - offsets


def _check_for_clock_change(wall: Floats, lines: Indices) -> None:
    """Times without a zone pass for UTC, unless they jump by an hour in a night when clocks are changed."""
    steps = np.diff(wall)
    usual = np.median(steps) if len(steps) else 0.0
    jumps = ((steps <= 0) & (steps >= -HOUR) & (steps < usual - HOUR / 2)) | (
        np.abs(steps - usual - HOUR) < 1
    )
    for row in np.flatnonzero(jumps)[:10_000] + 1:
        when = moment(wall[row])
        if when.weekday() == 6 and when.hour <= 4 and when.month in (3, 4, 9, 10, 11):
            cause = f"the clock seems to change for daylight saving at {_shown(wall[row])}: give --timezone"
            raise CaseError(cause, line=int(lines[row]))


def _shown(wall: float) -> str:
    return f"{moment(wall):%Y-%m-%d %H:%M:%S}"
