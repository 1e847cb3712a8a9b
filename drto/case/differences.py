"""Two versions of a case, key by key."""

from collections.abc import Iterator
from typing import Any

from drto.errors import Key, dotted
from drto.records import Record


class Difference(Record):
    """Null is a key that is absent."""

    key: str
    before: Any
    after: Any


def differences(before: Any, after: Any, key: Key = ()) -> Iterator[Difference]:
    if key == ("problem", "stages") and isinstance(before, list) and isinstance(after, list):
        old, new = ({stage["name"]: stage for stage in stages} for stages in (before, after))
        if list(old) == list(new):
            before, after = old, new
    if before == after:
        return
    if isinstance(before, dict | None) and isinstance(after, dict | None) and (before or after):
        old, new = before or {}, after or {}
        for name in {**old, **new}:
            yield from differences(old.get(name), new.get(name), (*key, name))
    else:
        yield Difference(key=dotted(key), before=before, after=after)
