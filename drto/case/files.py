"""Case files to a resolved case: decoding, `extends`, and the keys that name other files."""

import codecs
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

from drto.case.case import Case
from drto.case.complaints import check_removals
from drto.case.merge import Document, expand, merge, nested, removed_keys
from drto.case.references import file_references
from drto.case.source import Layer, Source, by_stage_name
from drto.errors import CaseError, Key

LARGEST_FILE = 16 * 2**20
DEEPEST_CHAIN = 16
MOST_FILES = 1000
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_LONG_KEY = re.compile(r"""^[ \t\[]*+(?:[\w"' -]++\.){64}""", re.MULTILINE)
_TOML_ADVICE = {
    "Invalid value": "text, such as an expression or a time with its unit, goes between quotes",
    "Cannot overwrite": "the key is given twice",
    "Cannot declare": "the table is given twice",
    "Unescaped": "in a path, write / for \\",
    "Illegal character '\\n'": 'a quote is not closed; text of several lines goes between """ and """',
    "Invalid initial character for a key": "a table in { } stands on one line, with no comma at its end",
}


def load_case(path: str | os.PathLike[str], *changes: Mapping[str, Any]) -> Case:
    """Read a case file, and merge each set of changes over it."""
    reader = _Reader()
    document, layers = reader.resolve(Path(path), ())
    source, documents = Source(Path(path).stem, layers), [document]
    for change in changes:
        own = expand(change)
        try:
            check_removals(Case, own, reduce(merge, documents) if any(removed_keys(own)) else {})
        except CaseError as error:
            raise source.overridden(change).locate(error) from None
        replacements, mounted = reader.inline(own, Path(), ())
        source = replace(source, layers=(*mounted, *source.layers)).overridden(change)
        documents += [own, *replacements]
    try:
        document = _with_pyomo(documents)
    except CaseError as error:
        raise source.locate(error) from None
    return Case.from_document(document, source)


def saved(case: Case) -> str:
    """The case as the text of one file that needs no other."""
    import tomli_w

    return tomli_w.dumps(case.document, multiline_strings=True)


def shipped(relative: str) -> Path:
    """A file of `models/` or `config/`, in the installed wheel or in a checkout."""
    package = Path(__file__).parent.parent
    return (package / "shipped" if (package / "shipped").is_dir() else package.parent) / relative


def decode(data: bytes) -> str:
    """Text as editors save it: UTF-8 or UTF-16 with or without a mark, or else Windows' Western page."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:4]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding, errors="strict" if encoding == "utf-8-sig" else "replace")
    except UnicodeDecodeError:
        text = data.decode(encoding, errors="surrogateescape").translate(_WESTERN)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _read(path: Path) -> Layer:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except (OSError, ValueError) as error:
        raise CaseError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(data) > LARGEST_FILE:
        raise CaseError(f"a case file may hold {LARGEST_FILE // 2**20} MiB at most", file=str(path))
    text = decode(data).replace("\xa0", " ")  # as in text copied from a page
    if _LONG_KEY.search(text):
        raise CaseError("a key may have 64 parts at most", file=str(path))
    try:
        return Layer(tomllib.loads(text), str(path), text)
    except RecursionError:
        raise CaseError("tables and lists nest too deeply", file=str(path)) from None
    except ValueError as error:
        line = re.search(r"at line (\d+)", str(error))
        advice = next(
            (f"; {advice}" for start, advice in _TOML_ADVICE.items() if str(error).startswith(start)), ""
        )
        raise CaseError(
            f"not valid TOML: {error}{advice}", file=str(path), line=line and int(line[1])
        ) from None


class _Reader:
    def __init__(self) -> None:
        self._files = self._size = 0

    def resolve(self, path: Path, chain: tuple[Path, ...]) -> tuple[Document, tuple[Layer, ...]]:
        layer = _read(path)
        self._files, self._size = self._files + 1, self._size + len(layer.text)
        if path.resolve() in chain:
            names = " -> ".join(each.name for each in (*chain, path))
            raise CaseError(f"the files refer to each other in a cycle: {names}")
        if len(chain) >= DEEPEST_CHAIN:
            raise CaseError(f"files may refer to each other {DEEPEST_CHAIN} deep at most")
        if self._files > MOST_FILES or self._size > 2 * LARGEST_FILE:
            raise CaseError(
                f"a case may draw on {MOST_FILES:,} files, and {LARGEST_FILE // 2**19} MiB, at most"
            )
        chain = (*chain, path.resolve())
        try:
            document = expand(layer.document)
            parent = document.pop("extends", None)
            base, layers = (
                ({}, ()) if parent is None else self._follow(parent, ("extends",), path.parent, chain)
            )
            replacements, mounted = self.inline(document, path.parent, chain)
            merged = reduce(merge, [document, *replacements], base) if base else document
            return merged, (*layers, *mounted, layer)
        except CaseError as error:
            raise Source(layers=(layer,)).locate(error) from None

    def inline(
        self, document: Document, folder: Path, chain: tuple[Path, ...]
    ) -> tuple[list[Document], list[Layer]]:
        """Put each named model in place of its name. Gives the changes that make it displace the one before."""
        replacements: list[Document] = []
        mounted: list[Layer] = []
        for key, table in list(file_references(document)):
            if key[-1] == "pyomo":
                if isinstance(table["pyomo"], str):
                    table["pyomo"] = str(folder / table["pyomo"].replace("\\", "/"))
                continue
            other, layers = self._follow(table.pop(key[-1]), key, folder, chain)
            try:
                model = _with_pyomo([other]).get("model")
            except CaseError as error:
                raise Source(layers=layers).locate(error) from None
            if model is None:
                raise CaseError(f"{layers[-1].file} has no [model]", key)
            table["model"], place = model, by_stage_name((*key[:-1], "model"), document)
            mounted += [
                replace(each, mount=place + each.mount[1:]) for each in layers if each.mount[0] == "model"
            ]
            if all(isinstance(part, str) for part in place):
                replacements += [nested(place, None), nested(place, model)]
        return replacements, mounted

    def _follow(
        self, name: Any, key: Key, folder: Path, chain: tuple[Path, ...]
    ) -> tuple[Document, tuple[Layer, ...]]:
        if not isinstance(name, str):
            raise CaseError("expected the name of a file", key)
        path = folder / name.replace("\\", "/")
        if key[-1] == "file" and not os.path.exists(path):
            library = shipped("models") / "components" / path.name
            path = (
                library
                if name in (path.name, f"components/{path.name}") and os.path.exists(library)
                else path
            )
        try:
            return self.resolve(path, chain)
        except CaseError as error:
            error.key = error.key if error.file else key
            raise


def _with_pyomo(documents: list[Document]) -> Document:
    """The documents merged, over the Pyomo model that they name, if any."""
    document = reduce(merge, documents)
    model = document.get("model")
    if not isinstance(model, dict) or "pyomo" not in model:
        return document
    from drto.case.pyomo.loading import imported

    return reduce(merge, [*documents, {"model": {"pyomo": None}}], imported(document))
