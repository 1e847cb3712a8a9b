"""The values that a sweep goes through: grids, lists from a file, and random draws."""

import csv
import io
import math
import re
import tomllib
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from drto.case.case import Case
from drto.case.files import LARGEST_FILE, decode
from drto.errors import CaseError, Key, dotted, suggestion
from drto.records import Floats

MOST_CASES = 100_000
Values = dict[str, Any]  # by dotted key

_RANGE = re.compile(r"([-+.\deE]+):([-+.\deE]+):(\d+)")
_DISTRIBUTION = re.compile(r"\s*(\w+)\s*\((.*)\)\s*")
_FORMS = (
    "normal(mean, deviation), normal(5%), uniform(low, high), uniform(5%), lognormal(median, sigma) "
    "or triangular(low, mode, high)"
)


def check_count(count: int) -> None:
    if count > MOST_CASES:
        raise CaseError(f"a sweep may have {MOST_CASES} cases at most, and this one has {count}")


def parse_axes(texts: Iterable[str]) -> dict[str, list[Any]]:
    return {key: parse_values(text) for key, text in parse_pairs(texts).items()}


def parse_pairs(texts: Iterable[str]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        key, _, value = (part.strip() for part in text.partition("="))
        if not value or key in pairs:
            raise CaseError(f"'{text}': " + ("the key is given twice" if value else "write KEY=VALUES"))
        pairs[key] = value
    return pairs


def parse_values(text: str) -> list[Any]:
    """`first:last:count`, or values with commas between them."""
    if match := _RANGE.fullmatch(text.replace(" ", "")):
        check_count(int(match[3][:12]))
        with suppress(ValueError):
            ends = _value(match[1]), _value(match[2])
            values = np.linspace(float(match[1]), float(match[2]), int(match[3]))
            whole = all(isinstance(each, int) for each in ends) and (values == values.round()).all()
            return [int(each) if whole else float(f"{each:.12g}") for each in values]
    whole_list, listed = _value(text), _value(f"[{text}]")
    if isinstance(whole_list, list) and not any(isinstance(each, list) for each in whole_list):
        return whole_list
    return listed if isinstance(listed, list) else [_cell(each.strip()) for each in text.split(",")]


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text.strip()


def full_key(case: Case, key: str) -> str:
    """A bare name of the model stands for its value, or its start."""
    for group in ("parameters", "inputs", "variables"):
        if key in getattr(case.model, group):
            return dotted(("model", group, key))
    return key


def grid(axes: Mapping[str, Sequence[Any]]) -> list[Values]:
    for key, values in axes.items():
        if not len(values):
            raise CaseError(f"'{key}' is given no values")
    check_count(math.prod(map(len, axes.values())))
    plain = (
        [each.tolist() if hasattr(each, "tolist") else each for each in values] for values in axes.values()
    )
    return [dict(zip(axes, row, strict=True)) for row in product(*plain)]


def flattened(changes: Mapping[str, Any], key: Key = ()) -> Iterator[tuple[str, Any]]:
    """Nested tables as dotted keys. A key at the top may be dotted already."""
    for name, value in changes.items():
        if isinstance(value, Mapping):
            yield from flattened(value, (*key, name))
        else:
            yield dotted((*key, name)) if key else name, value


def read_list(path: Path) -> list[Values]:
    """TOML with a `[[cases]]` table for each case, or CSV with a key over each column and a row for each case."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise CaseError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > LARGEST_FILE:
        raise CaseError(f"a list of cases may hold {LARGEST_FILE // 2**20} MiB at most", file=str(path))
    try:
        rows = _tables(decode(data)) if path.suffix.lower() == ".toml" else _rows(decode(data))
    except (ValueError, csv.Error, RecursionError) as error:
        raise CaseError(f"not a list of cases: {error}", file=str(path)) from None
    if not rows:
        raise CaseError("the file lists no cases", file=str(path))
    return rows


def _tables(text: str) -> list[Values]:
    document = tomllib.loads(text)
    tables = document.pop("cases", [])
    if document or not isinstance(tables, list) or not all(isinstance(each, dict) for each in tables):
        raise ValueError("it may hold only [[cases]] tables")
    return [dict(flattened(each)) for each in tables]


def _rows(text: str) -> list[Values]:
    text = re.sub(r"\A\s*(sep=.\n)?", "", text).replace("\u2212", "-")
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    lines = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    keys, rows = [each.strip() for each in next(lines, [])], []
    if len(set(filter(None, keys))) < len(list(filter(None, keys))):
        raise ValueError("two columns have the same key")
    for line in lines:
        cells = {k: cell.strip() for k, cell in enumerate(line) if cell.strip()}
        if any(k >= len(keys) or not keys[k] for k in cells):
            raise ValueError(f"line {lines.line_num} has a value with no key above it")
        for cell in cells.values():
            if _grouped(cell, delimiter, text):
                raise ValueError(
                    f"line {lines.line_num} has {cell}: its mark may part thousands or decimals; write it another way"
                )
        rows += [{keys[k]: _cell(cell) for k, cell in cells.items()}] if cells else []
    return rows


def _grouped(cell: str, delimiter: str, text: str) -> bool:
    """Whether the mark in a number such as 1,200 may part the thousands."""
    if not (match := re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", cell)):
        return False
    if match[1] == ",":
        return delimiter != ";" or bool(re.search(r"\d\.\d", text))
    return delimiter != "," and bool(re.search(r"\d,\d", text))


def _cell(text: str) -> Any:
    """As spreadsheets write them: TRUE, .5, a decimal comma, and marks between the thousands."""
    value = _value(text.lower() if text.lower() in ("true", "false") else text)
    with suppress(ValueError):
        return float(text.replace(",", ".")) if value == text else value
    import polars as pl  # slow to load, and most lists do without

    from drto.plant.history.numbers import to_numbers

    readings = {each for mark in ".," if np.isfinite(each := to_numbers(pl.Series([text]), mark)[0])}
    return float(readings.pop()) if len(readings) == 1 else value


def draws(case: Case, distributions: Mapping[str, str], count: int, seed: int) -> list[Values]:
    """Each name has a stream of its own, so more samples or more names leave the earlier draws as they are."""
    columns = {}
    for name, text in distributions.items():
        model = case.model
        known: dict[str, Any] = {k: each.value for k, each in (model.parameters | model.inputs).items()}
        known |= {k: each.start for k, each in model.variables.items()}
        if "." not in name and name not in known:
            raise CaseError(f"the model has no '{name}'{suggestion(name, known)}")
        generator = np.random.default_rng([seed, zlib.crc32(name.encode())])
        present = {full_key(case, k): value for k, value in known.items()}.get(full_key(case, name))
        try:
            columns[name] = _drawn(generator, text, present, count).tolist()
        except (ValueError, OverflowError) as error:
            raise CaseError(f"cannot sample {name}={text}: {error}") from None
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _drawn(generator: np.random.Generator, text: str, present: Any, count: int) -> Floats:
    match = _DISTRIBUTION.fullmatch(text)
    kind, inside = match.groups() if match else ("", "0")
    if inside.strip().endswith("%") and kind in ("normal", "uniform"):
        if not isinstance(present, float) or not present:
            raise ValueError("a share needs one value other than 0 in the model to refer to")
        width = abs(present) * float(inside.strip()[:-1]) / 100
        numbers = [present, width] if kind == "normal" else [present - width, present + width]
    else:
        numbers = [float(each) for each in inside.split(",")]
    match kind, numbers:
        case "normal", [mean, deviation] if deviation >= 0:
            return generator.normal(mean, deviation, count)
        case "uniform", [low, high] if low <= high:
            return generator.uniform(low, high, count)
        case "lognormal", [median, sigma] if median > 0 and sigma >= 0:
            return generator.lognormal(math.log(median), sigma, count)
        case "triangular", [low, mode, high] if low <= mode <= high:
            return generator.triangular(low, mode, high, count)
    raise ValueError(f"write {_FORMS}")
