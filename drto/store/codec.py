"""JSON and times as the database, bundles and REST spell them."""

import re
from datetime import UTC, datetime, timedelta
from typing import Any

import pydantic_core

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_STRING_OR_CONSTANT = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"|Infinity|NaN')
_STRICT = {"Infinity": "1e999", "NaN": "null"}


def to_json(value: Any) -> str:
    """Strict JSON of records and plain data. An infinite limit is 1e999, which reads back as infinite."""
    text = pydantic_core.to_json(value, inf_nan_mode="constants", fallback=_listed).decode()
    if "Infinity" in text or "NaN" in text:
        return _STRING_OR_CONSTANT.sub(lambda found: _STRICT.get(found[0], found[0]), text)
    return text


def _listed(value: Any) -> Any:
    return value.tolist()  # NumPy's values; nothing else is expected


def from_json(text: str | bytes) -> Any:
    """Raises ValueError, also for deep nesting and for text that is not Unicode."""
    return pydantic_core.from_json(text, allow_inf_nan=False)


def microseconds(time: datetime) -> int:
    """Since 1970. A time without a zone is UTC."""
    return ((time if time.tzinfo else time.replace(tzinfo=UTC)) - EPOCH) // _MICROSECOND


def moment(count: int) -> datetime:
    return EPOCH + timedelta(microseconds=int(count))
