"""The kinds of value that the tables share: numbers, times, profiles and uncertainties."""

import math
import re
from itertools import pairwise
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from drto.errors import suggestion

SECONDS = {
    **dict.fromkeys(("ms", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}
_QUANTITY = re.compile(r"\s*+([-+]?(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?)\s*+(\S*+)\s*")


class Table(BaseModel):
    """A table of a case file. An unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, serialize_by_alias=True)


def seconds_in(unit: str) -> float:
    if unit not in SECONDS:
        raise ValueError(f"'{unit}' is not a time unit (ms, s, min, h or d){suggestion(unit, SECONDS)}")
    return SECONDS[unit]


def _bound(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        quoted = (
            "; write it without quotes, and any unit under 'unit'"
            if _QUANTITY.fullmatch(str(value)) and "%" not in str(value)
            else ""
        )
        raise ValueError(f"expected a number, got {value!r:.60}{quoted}")
    if isinstance(value, int) and abs(value) > 1e300:
        raise ValueError("the number is too large")
    if math.isnan(value):
        raise ValueError("expected a number, got nan")
    return float(value)


def _number(value: Any) -> float:
    if math.isinf(_bound(value)):
        raise ValueError("expected a finite number")
    return float(value)


def time_in(value: Any, unit: str) -> float:
    """A number in that unit, or a text such as "30 s"."""
    if not isinstance(value, str):
        return _number(value)
    if not (match := _QUANTITY.fullmatch(value)):
        raise ValueError(f'expected a number or a time such as "30 s", got {value!r:.60}')
    return _number(float(match[1]) * seconds_in(match[2] or unit) / seconds_in(unit))


def _time(value: Any, info: ValidationInfo) -> float:
    return time_in(value, (info.context or {}).get("time_unit", "s"))


def _schedule(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, list | tuple):
        return _number(value)
    if not value or not all(isinstance(point, list | tuple) and len(point) == 2 for point in value):
        raise ValueError("a profile is a list of [time, value] pairs, such as [[0, 1.0], [10, 2.0]]")
    points = tuple((_time(time, info), _number(level)) for time, level in value)
    for (earlier, _), (later, _) in pairwise(points):
        if later < earlier:
            raise ValueError(f"a profile's times must not fall, but {later:g} follows {earlier:g}")
    return points


def _limit(value: Any, info: ValidationInfo) -> Any:
    return None if isinstance(value, float) and math.isinf(value) else _schedule(value, info)


def _none_if_unlimited(value: Any) -> Any:
    return None if isinstance(value, float) and value == math.inf else value


def _numbers(value: Any) -> Any:
    return tuple(map(_number, value)) if isinstance(value, list | tuple) else _number(value)


def _uncertainty(value: Any) -> float | str:
    match = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
    if isinstance(value, str) and not (match and match[2] == "%"):
        raise ValueError(f'expected a number or a share such as "2 %", got {value!r:.60}')
    if (float(match[1]) if match else _number(value)) < 0:
        raise ValueError("must not be negative")
    return value if match else float(value)


def _resolved(value: Any) -> None:
    if value is not None:
        raise ValueError("this key names a file, so it can stand only in a case file on this machine")


def absolute(uncertainty: float | str, reading: float) -> float:
    """An `Uncertainty` in the unit of the reading."""
    if isinstance(uncertainty, str):
        return float(uncertainty.strip().rstrip("%")) / 100 * abs(reading)
    return uncertainty


def check_order(lower: float | None, upper: float | None) -> None:
    if lower is not None and upper is not None and lower > upper:
        raise ValueError(f"the limits are crossed: lower ({lower:g}) is above upper ({upper:g})")


Points = tuple[tuple[float, float], ...]
Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_number)]
Bound = Annotated[float, BeforeValidator(_bound)]
Numbers = Annotated[float | tuple[float, ...], BeforeValidator(_numbers)]
# Times are held in the model's time unit.
Time = Annotated[float, BeforeValidator(_time, json_schema_input_type=float | str)]
Duration = Annotated[float, Field(gt=0), BeforeValidator(_time, json_schema_input_type=float | str)]
# Limits for which `inf` means none.
FastestRate = Annotated[Positive | None, BeforeValidator(_none_if_unlimited)]
LongestDuration = Annotated[Duration | None, BeforeValidator(_none_if_unlimited)]
# A time on the wall's clock: a bare number is in seconds, whatever the model's time unit.
WallSeconds = Annotated[
    float, Field(gt=0), BeforeValidator(lambda value: time_in(value, "s"), json_schema_input_type=float | str)
]
_Written = float | list[tuple[float | str, float]]
Schedule = Annotated[float | Points, BeforeValidator(_schedule, json_schema_input_type=_Written)]
LimitSchedule = Annotated[float | Points | None, BeforeValidator(_limit, json_schema_input_type=_Written)]
Uncertainty = Annotated[float | str, BeforeValidator(_uncertainty)]
# A key that is gone once the files are read. It has a field so that editors and suggestions know of it.
FileName = Annotated[None, BeforeValidator(_resolved, json_schema_input_type=str), Field(exclude=True)]
