"""Where each key of a merged case was written."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from drto.case.merge import parse_key
from drto.errors import CaseError, Key

_HEADER = re.compile(r"""\s*+(\[\[?)((?:[^\]"]|"[^"]*+")++)\]\]?\s*+(#.*)?""")
_ASSIGNMENT = re.compile(r"""\s*+((?:[\w.\s-]|"[^"]*+"|'[^']*+')++)=(.*)""")
_MOST_OVERRIDES = 32
_STAGES = ("problem", "stages")


@dataclass(frozen=True)
class Layer:
    """One file or one set of overrides. A file's `[model]` may be mounted elsewhere in the case."""

    document: Mapping[str, Any]
    file: str | None = None
    text: str = ""
    mount: Key = ("model",)

    def own_key(self, key: Key) -> Key:
        """The part of a case's key that this layer spells out, as the layer spells it."""
        if self.mount != ("model",):
            key = ("model", *key[len(self.mount) :]) if key[: len(self.mount)] == self.mount else ()
        if key[:2] == _STAGES and key[2:] and isinstance(stages := _stages(self.document), list):
            names = _stage_names(self.document)
            key = (*_STAGES, names.index(key[2]) if key[2] in names else len(stages), *key[3:])
        value: Any = self.document
        for depth, part in enumerate(key):
            in_list = isinstance(value, list) and isinstance(part, int) and part < len(value)
            if not (in_list or (isinstance(value, Mapping) and part in value)):
                return key[:depth]
            value = value[part]
        return key

    def depth(self, key: Key) -> int:
        own = self.own_key(key)
        return len(own) + len(self.mount) - 1 if own else 0

    def line(self, key: Key) -> int | None:
        own = self.own_key(key)
        best, found = 0, None
        for written, number in _keys_by_line(self.text):
            shared = min(len(written), len(own))
            if written[:shared] == own[:shared] and shared > best:
                best, found = shared, number
        return found


@dataclass(frozen=True)
class Source:
    """The layers of a case, the lowest first."""

    name: str = "case"
    layers: tuple[Layer, ...] = ()

    def overridden(self, changes: Mapping[str, Any]) -> "Source":
        files = [layer for layer in self.layers if layer.file]
        overrides = [layer for layer in self.layers if not layer.file][-_MOST_OVERRIDES:]
        return replace(self, layers=(*files, *overrides, Layer(changes)))

    def locate(self, error: CaseError) -> CaseError:
        """Fill in the error's file and line, unless it has them."""
        if error.file or not self.layers:
            return error
        key = by_stage_name(error.key, *(each.document for each in self.layers if each.mount == ("model",)))
        # An override answers only for a key that it spells out; a missing key is the file's business.
        blamed = [each for each in self.layers if each.file or each.depth(key) >= min(len(key), 2)]
        layer = max(reversed(blamed or self.layers), key=lambda each: each.depth(key))
        top = next((each.file for each in reversed(self.layers) if each.file), None)
        if not layer.depth(key):
            error.file = top
        elif layer.file is None:
            error.file = f"{top} (as overridden)" if top else None
        else:
            line = layer.line(key)
            offset = error.offset if layer.depth(key) == len(key) else 0
            error.file, error.line = layer.file, line and line + offset
        return error


def by_stage_name(key: Key, *documents: Mapping[str, Any]) -> Key:
    """The key with a stage's name for its position, since each document lists only its own stages."""
    names = list(dict.fromkeys(name for each in documents for name in _stage_names(each)))
    if key[:2] == _STAGES and key[2:] and isinstance(key[2], int) and key[2] < len(names):
        return (*_STAGES, names[key[2]], *key[3:])
    return key


def _stages(document: Mapping[str, Any]) -> Any:
    problem = document.get("problem")
    return problem.get("stages") if isinstance(problem, Mapping) else None


def _stage_names(document: Mapping[str, Any]) -> list[str | int]:
    """A stage without a name goes by its position."""
    stages = _stages(document)
    if not isinstance(stages, list):
        return list(stages) if isinstance(stages, Mapping) else []
    names = (each.get("name") if isinstance(each, Mapping) else None for each in stages)
    return [name if isinstance(name, str) else position for position, name in enumerate(names)]


def _keys_by_line(text: str) -> Iterator[tuple[Key, int]]:
    """Each table header and assignment, with the line on which its value begins."""
    table: Key = ()
    counts: dict[Key, int] = {}
    closing = None
    for number, line in enumerate(text.split("\n"), start=1):
        if closing:
            closing = None if closing in line else closing
            continue
        header, assignment = _HEADER.fullmatch(line), _ASSIGNMENT.match(line)
        try:
            if header:
                written = parse_key(header[2])
                if header[1] == "[[":
                    counts[written] = counts.get(written, -1) + 1
                table = ()
                for depth, part in enumerate(written, start=1):
                    table += (part, counts[written[:depth]]) if written[:depth] in counts else (part,)
                yield table, number
            elif assignment:
                value = assignment[2].strip()
                closing = next((quote for quote in ('"""', "'''") if value.count(quote) == 1), None)
                yield table + parse_key(assignment[1]), number + (value == closing)
        except CaseError:  # a line of a list, which only looks like a header
            continue
