"""Results to files. A file is replaced whole or not at all."""

import csv
import io
import math
import os
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from drto.errors import CaseError
from drto.records import Record

OUTPUT_SUFFIXES = (".csv", ".json")
PAGE_SUFFIXES = (".html", ".htm")


def check_targets(*, output: Path | None = None, plot: Path | None = None) -> None:
    """Refuse, before long work, an `--output` or a `--plot` that could not be written."""
    for path, suffixes in ((output, OUTPUT_SUFFIXES), (plot, PAGE_SUFFIXES)):
        if path is not None:
            check_writable(path, suffixes)


def check_writable(path: Path, suffixes: Sequence[str] = ()) -> None:
    if suffixes and path.suffix.lower() not in suffixes:
        raise CaseError(f"cannot write {path}: its name must end in {' or '.join(suffixes)}")
    try:
        if path.is_dir():
            raise CaseError(f"cannot write {path}: it is a folder")
        if path.exists():
            path.open("ab").close()
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except FileNotFoundError:
        raise CaseError(f"cannot write {path}: there is no folder {path.parent}") from None
    except OSError as error:
        raise CaseError(f"cannot write {path}: {error.strerror}") from None


def write_text(path: Path, text: str) -> None:
    check_writable(path)
    target = path.resolve()
    draft = target.with_name(f".drto-{os.getpid()}.part")
    try:
        draft.write_text(text, encoding="utf-8", errors="replace", newline="")
        draft.replace(target)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise CaseError(f"cannot write {path}: {error.strerror}") from None


def csv_text(headings: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    """An undefined value is an empty cell. Text that a spreadsheet would run gets a quote in front."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, headings))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r")
    ):
        return f"'{value}"
    return value


def write_output(path: Path, record: Record, columns: Mapping[str, Iterable[Any]]) -> None:
    """By the file's suffix: the record as JSON, or the columns as CSV."""
    check_writable(path, OUTPUT_SUFFIXES)
    if path.suffix.lower() == ".json":
        write_text(path, record.model_dump_json() + "\n")
    else:
        write_text(path, csv_text(list(columns), zip(*columns.values(), strict=True)))
