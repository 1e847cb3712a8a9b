"""What a change that comes over the network may not touch."""

from collections.abc import Mapping
from typing import Any

from drto.case.merge import expand
from drto.case.references import file_references
from drto.errors import CaseError


def refuse_local_keys(changes: Mapping[str, Any]) -> None:
    """Raise if the changes set or remove `[plant]`, or have a key that names a file."""
    if "plant" in changes:
        raise CaseError("this table can be changed only in the case file", ("plant",))
    named = [("extends",)] if "extends" in changes else []
    for key in (*named, *(key for key, _ in file_references(expand(changes)))):
        raise CaseError("a key that names a file can be changed only in the case file", key)
