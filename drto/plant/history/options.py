"""What a user can say about a history file that the file does not say itself."""

from dataclasses import dataclass


@dataclass(frozen=True)
class HistoryOptions:
    time_column: str | None = None
    timezone: str | None = None  # of times without an offset
    day_first: bool | None = None
    decimal: str | None = None  # "." or ","
    encoding: str | None = None
    sheet: str | None = None
    quality: str | None = None  # how numeric quality codes are meant
    max_gap: float | None = None  # seconds, or the unit of plain times: the longest gap that is interpolated
