"""A text file or a workbook to a grid of trimmed texts."""

import codecs
import csv
import io
import re
import zipfile
from collections import Counter
from dataclasses import dataclass
from datetime import timedelta
from itertools import zip_longest
from pathlib import Path
from typing import Any

import polars as pl

from drto.case.files import decode
from drto.errors import CaseError, suggestion
from drto.plant.history.options import HistoryOptions

LARGEST_FILE = 2**30
MOST_COLUMNS = 5000
MOST_CELLS = 200_000_000
EXACT = "e0"  # ends a workbook's own numbers, whose point is a decimal point whatever its texts use
_SPACES = " \t\xa0\u202f\u2009\u3000\u200b\ufeff\x1a"
_GAPS = {"  ": r"[ \t]{2,}", " ": r"[ \t]+"}


@dataclass(frozen=True, eq=False)
class Grid:
    """An empty cell is null. Row 0 is line 1."""

    columns: list[pl.Series]
    separator: str = ""  # none in a workbook


def read_grid(path: Path, options: HistoryOptions) -> Grid:
    try:
        with path.open("rb") as file:
            data = b"" if path.stat().st_size > LARGEST_FILE else file.read(LARGEST_FILE + 1)
            if max(len(data), path.stat().st_size) > LARGEST_FILE:
                raise CaseError("a history file may hold 1 GiB at most")
    except OSError as error:
        raise CaseError(f"cannot read it: {error.strerror}") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        columns, separator = _transposed(_sheet(data, options.sheet)), ""
    else:
        columns, separator = _split(_text(data, options.encoding))
    trimmed = [each.str.strip_chars(_SPACES).replace("", None) for each in columns]
    return Grid(trimmed, separator)


def _text(data: bytes, encoding: str | None) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = encoding or "utf-32"
    encoding = encoding or _foreign_page(data)
    try:
        text = decode(data.decode(encoding).encode() if encoding else data).rstrip("\0")
    except LookupError:
        raise CaseError(f"'{encoding}' is not a text encoding") from None
    except UnicodeError:
        raise CaseError(f"it is not in the encoding {encoding}") from None
    if "\0" in text:
        raise CaseError("it is neither text nor a workbook; if it is text, give --encoding")
    return text


def _foreign_page(data: bytes) -> str | None:
    """Western text has high bytes one or two at a time. Whole words of them are in another script."""
    head = data[:65536]
    if b"\0" in head or not re.search(rb"[\x80-\xff]{4}", head):
        return None
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        from charset_normalizer import from_bytes

        words = b"\n".join(line for line in head.splitlines() if not line.isascii())
        found = from_bytes(words, cp_isolation=["cp1251", "cp932", "gb18030", "cp949", "cp1253"]).best()
        return found.encoding if found else None
    return None


def _split(text: str) -> tuple[list[pl.Series], str]:
    if declared := re.match(r'"?sep=(.)"?.*', text):
        text = text[declared.end() :]
    sample = [line for line in text[:2_000_000].split("\n", 400)[:400] if line.strip() and line[0] != "#"]
    separator = declared[1] if declared else _separator(sample)
    lines = pl.Series([text]).str.split("\n").explode()
    if '"' in text:
        # Most quoted cells hold neither separator nor quotation mark, and need no parser.
        edge = f"\\x{{{ord(separator[0]):x}}}"
        lines = lines.str.replace_all(f'(^|{edge} *)"([^"{edge}]*)"', "$1$2")
    if separator != "  " and lines.str.contains('"', literal=True).any():
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        rows: list[list[str]] = []
        try:
            for row in reader:
                if reader.line_num - len(rows) > 20:
                    raise CaseError("a quotation mark is never closed", line=len(rows) + 1)
                rows += [row, *[[]] * (reader.line_num - len(rows) - 1)]
        except csv.Error:
            raise CaseError("a quotation mark is never closed", line=len(rows) + 1) from None
        return _transposed(rows), separator
    mark = separator
    if separator in _GAPS:
        lines, mark = (
            lines.str.strip_chars().str.replace_all(_GAPS[separator], "\0").str.replace_all('"', ""),
            "\0",
        )
    width = int(lines.str.count_matches(mark, literal=True).fill_null(0).to_numpy().max()) + 1
    _check_size(len(lines), width)
    return lines.str.splitn(mark, width).struct.unnest().get_columns(), separator


def _separator(lines: list[str]) -> str:
    """The first that cuts most of the later lines alike. Titles are among the earlier ones."""
    body = lines[len(lines) // 2 :]
    for separator in ("\t", ";", "|", ",", *_GAPS):
        if separator in _GAPS:
            counts = [len(re.split(_GAPS[separator], line.strip())) for line in body]
            if separator == "  " and any(re.search(r"\d -\d|\.\d+ \d", line) for line in body):
                continue
        else:
            counts = [re.sub(r'"[^"]*"', "", line).count(separator) + 1 for line in body]
        cut = Counter(count > 1 for count in counts)
        if cut[True] and cut[True] >= cut[False]:
            return separator
    return ";"


def _check_size(height: int, width: int) -> None:
    if width > MOST_COLUMNS or height * width > MOST_CELLS:
        raise CaseError(f"a history may have {MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells at most")


def _transposed(rows: list[list[str]]) -> list[pl.Series]:
    _check_size(len(rows), max(map(len, rows), default=0))
    return [pl.Series(each, dtype=pl.String) for each in zip_longest(*rows)]


def _sheet(data: bytes, name: str | None) -> list[list[str]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if sum(each.file_size for each in archive.infolist()) > LARGEST_FILE:
                    raise CaseError("a workbook may hold 1 GiB at most, unpacked")
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if name is not None and name not in book.sheet_names:
            raise CaseError(f"there is no sheet '{name}'{suggestion(name, book.sheet_names)}")
        sheets = {each: book.get_sheet_by_name(each) for each in ([name] if name else book.sheet_names)}
        longest = max((each.height for each in sheets.values()), default=0)
        # A sheet of notes beside the data is no rival to it.
        filled = [each for each, sheet in sheets.items() if sheet.height and 2 * sheet.height >= longest]
        if len(filled) > 1:
            raise CaseError(f"several sheets hold data ({', '.join(filled)}): choose one with --sheet")
        rows = sheets[filled[0]].to_python(skip_empty_area=False) if filled else []
    except (CalamineError, zipfile.BadZipFile, NotImplementedError, OSError, UnicodeError) as error:
        raise CaseError(f"the workbook cannot be read: {error}") from None
    return [[_spelt(cell) for cell in row] for row in rows]


def _spelt(cell: Any) -> str:
    if isinstance(cell, float):
        text = repr(cell)
        return str(int(cell)) if cell.is_integer() else text if "e" in text else text + EXACT
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(int(cell) if isinstance(cell, bool) else cell)
