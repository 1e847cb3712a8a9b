"""The service's log on standard error: lines to read on a terminal, and JSON lines elsewhere."""

import json
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

_FIELDS = ("unit", "event", "alarm", "run", "kind", "seconds")


class _Formatter(logging.Formatter):
    def __init__(self, *, structured: bool) -> None:
        super().__init__()
        self._structured = structured

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC)
        fields = {name: getattr(record, name) for name in _FIELDS if hasattr(record, name)}
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        if self._structured:
            line = {"time": moment.isoformat(timespec="milliseconds"), "level": record.levelname.lower()}
            return json.dumps(
                line | {"message": record.getMessage()} | fields | ({"trace": trace} if trace else {})
            )
        source = fields.get("unit", record.name) + (f" run {fields['run']}" if "run" in fields else "")
        text = "".join(each if each.isprintable() else " " for each in record.getMessage())
        head = f"{moment.astimezone():%H:%M:%S} {record.levelname.lower():7} {source}"
        return f"{head}: {text}\n{trace}".rstrip()


@contextmanager
def logging_to_stderr(level: int = logging.INFO, *, structured: bool | None = None) -> Iterator[None]:
    handler, own = logging.StreamHandler(sys.stderr), logging.getLogger("drto")
    handler.setFormatter(_Formatter(structured=not sys.stderr.isatty() if structured is None else structured))
    before = own.level
    own.setLevel(level)
    logging.getLogger().addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        own.setLevel(before)
