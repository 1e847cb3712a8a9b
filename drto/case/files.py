"""Case files to a resolved case: decoding, `extends`, and the keys that name other files."""

import codecs
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from drto.case.case import Case
from drto.case.merge import Document, merge
from drto.case.source import Layer, Source
from drto.errors import CaseError, Key

LARGEST_FILE = 16 * 2**20
DEEPEST_CHAIN = 32


def load_case(path: str | os.PathLike[str], *changes: Mapping[str, Any]) -> Case:
    """Read a case file, and merge each set of changes over it."""
    document, layers = _resolve(Path(path), ())
    source = Source(Path(path).stem, layers)
    for change in changes:
        resolved = merge({}, change) if any(_model_files(change)) else dict(change)
        _inline_models(resolved, Path(), ())
        document, source = merge(document, resolved), source.overridden(change)
    return Case.from_document(document, source)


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
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _read(path: Path) -> Layer:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except (OSError, ValueError) as error:
        raise CaseError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(data) > LARGEST_FILE:
        raise CaseError(f"a case file may hold {LARGEST_FILE // 2**20} MiB at most", file=str(path))
    text = decode(data)
    try:
        return Layer(tomllib.loads(text), str(path), text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        raise CaseError(f"not valid TOML: {error}", file=str(path), line=line and int(line[1])) from None


def _resolve(path: Path, chain: tuple[Path, ...]) -> tuple[Document, tuple[Layer, ...]]:
    layer = _read(path)
    if path.resolve() in chain:
        names = " -> ".join(each.name for each in (*chain, path))
        raise CaseError(f"the files refer to each other in a cycle: {names}")
    if len(chain) >= DEEPEST_CHAIN:
        raise CaseError(f"files may refer to each other {DEEPEST_CHAIN} deep at most")
    chain = (*chain, path.resolve())
    try:
        document = merge({}, layer.document)
        parent = document.pop("extends", None)
        base, layers = ({}, ()) if parent is None else _follow(parent, ("extends",), path.parent, chain)
        mounted = _inline_models(document, path.parent, chain)
        return merge(base, document), (*layers, *mounted, layer)
    except CaseError as error:
        raise Source(layers=(layer,)).locate(error) from None


def _follow(name: Any, key: Key, folder: Path, chain: tuple[Path, ...]) -> tuple[Document, tuple[Layer, ...]]:
    if not isinstance(name, str):
        raise CaseError("expected the name of a file", key)
    try:
        return _resolve(folder / name.replace("\\", "/"), chain)
    except CaseError as error:
        error.key = error.key if error.file else key
        raise


def _model_files(document: Mapping[str, Any]) -> Iterator[tuple[Key, Any]]:
    """Each table whose `model` names a file, with the key of that entry."""
    problem = document.get("problem")
    stages = problem.get("stages") if isinstance(problem, Mapping) else None
    tables: list[tuple[Key, Any]] = [(("simulator",), document.get("simulator"))]
    if isinstance(stages, list | dict):
        entries = stages.items() if isinstance(stages, dict) else enumerate(stages)
        tables += [(("problem", "stages", position), stage) for position, stage in entries]
    for key, table in tables:
        if isinstance(table, Mapping) and isinstance(table.get("model"), str):
            yield (*key, "model"), table


def _inline_models(document: Document, folder: Path, chain: tuple[Path, ...]) -> list[Layer]:
    mounted = []
    for key, table in _model_files(document):
        other, layers = _follow(table["model"], key, folder, chain)
        table["model"] = other.get("model", {})
        mounted += [replace(layer, mount=key + layer.mount[1:]) for layer in layers]
    return mounted
