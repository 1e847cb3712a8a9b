"""Columns of text to numbers, and quality marks to verdicts. What is no number is missing, never zero."""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from drto.errors import CaseError, suggestion
from drto.plant.history.cells import EXACT
from drto.records import Floats, Indices

ABSENT, GOOD, QUESTIONABLE, BAD = range(4)
SENTINELS = (-32768, -32767, 32767, 65535, -999, -999.25, 9999, -9999, 99999, -99999, 999999, -999999)
NUMBER = re.compile(r"'?[-+\u2212(]?(?:\d[\d.,'\u2019 \xa0\u202f\u2009]*|[.,]\d+)(?:[eE][-+]?\d+)?[-)]?")


def _grouped(mark: str) -> str:
    return rf"^[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{2,3}})*[{mark}]\d{{3}}"


def _plain(texts: pl.Series) -> pl.Series:
    """With a leading hyphen for any way to write a minus, and without spaces or apostrophes between thousands."""
    odd = texts.str.contains(r"[^0-9.,eE+-]|-$").fill_null(False)
    if not odd.any():
        return texts
    own = texts.filter(odd).str.normalize("NFKC").str.replace("\u2212", "-").str.strip_prefix("'")
    own = own.str.replace(r"^\(([\d.,' ]+)\)$|^([\d.,' ]+)-$", "-$1$2")
    spaced = own.str.contains(r"^[-+]?\d{1,3}(?:['\u2019 ]\d{3})+(?:[.,]\d*)?$")
    return texts.clone().scatter(odd.arg_true(), own.str.replace_all(r"['\u2019 ]", "").zip_with(spaced, own))


def _shown(texts: pl.Series) -> set[str]:
    """The decimal marks that these numbers prove."""
    texts = _plain(texts.filter(~texts.str.ends_with(EXACT)))
    marks = set()
    for mark, other in (".,", ",."):
        either = texts.str.contains(rf"^[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$")
        fraction = texts.str.contains(rf"^[-+]?\d*[{mark}]\d+(?:[eE][-+]?\d+)?$") & ~either
        groups = texts.str.contains(_grouped(other) + rf"(?:[{other}]\d{{3}}|[{mark}]\d+)$")
        marks |= {mark} if (fraction | groups).any() else set()
    return marks


def decimal_marks(columns: list[pl.Series], lines: Indices, separator: str, given: str | None) -> list[str]:
    """For each column: the mark that it proves, or else the one that the rest of the file does."""
    if given is not None:
        if given not in (".", ","):
            raise CaseError(f"the decimal mark is '.' or ',', not '{given}'")
        return [given] * len(columns)
    if separator != ";" and not any(each.str.contains(",", literal=True).any() for each in columns):
        return ["."] * len(columns)
    shown = [_shown(each.head(2000)) or _shown(each) for each in columns]
    whole = set().union(*shown)
    marks = []
    for texts, own in zip(columns, shown, strict=True):
        proven = own or whole
        marks.append(next(iter(proven)) if len(proven) == 1 else _likely(texts, lines, separator, own))
    return marks


def _likely(texts: pl.Series, lines: Indices, separator: str, own: set[str]) -> str:
    """Such as 1,234 with nothing to go by. Beside 987, or where commas part the cells, it could be either."""
    commas, points = (texts.str.contains(rf"^[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$") for mark in ",.")
    hundreds = texts.str.contains(r"^[-+]?\d{3}$").any()
    doubtful = commas if separator != ";" or hundreds else commas & False
    if own or (separator == ";" and hundreds):
        doubtful = commas | points
    if doubtful.any():
        row = doubtful.arg_true()[0]
        cause = f"'{texts[row]}' is ambiguous: its mark may part decimals or thousands; give --decimal"
        raise CaseError(cause, line=int(lines[row]))
    return "," if commas.any() else "."


def to_numbers(texts: pl.Series, mark: str, states: Mapping[str, float] | None = None) -> Floats:
    """NaN where a cell holds no finite number."""
    numbers = texts.cast(pl.Float64, strict=False)
    if mark == "," or numbers.null_count() > texts.null_count():
        other, plain = "." if mark == "," else ",", _plain(texts)
        grouped = plain.str.contains(_grouped(other) + rf"(?:[{mark}]\d*)?$")
        plain = plain.str.replace_all(other, "", literal=True).zip_with(grouped, plain)
        numbers = plain.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    values = numbers.to_numpy().astype(float)
    for text, value in (states or {}).items():
        values[(texts.str.to_lowercase() == text.lower()).fill_null(False).to_numpy()] = value
    return np.where(np.isfinite(values), values, np.nan)


def sentinels(values: Floats) -> np.ndarray:
    """Where a code for "no value" stands, far from all that the tag otherwise reads."""
    huge = np.abs(values) >= 1e30
    coded = np.isin(values, SENTINELS)
    others = values[~coded & ~huge & np.isfinite(values)]
    if not coded.any() or not len(others):
        return (huge | (coded & (values < 0))) & (not len(others) or np.abs(others).max() < 1e27)
    reach = max(np.ptp(others), 0.1 * np.abs(others).max())
    return huge | (coded & ((values < others.min() - reach) | (values > others.max() + reach)))


def _opc(codes: Floats) -> Indices:
    """Classic OPC, with Ignition's 256 to 511 for uncertain."""
    doubtful = ((codes >= 64) & (codes < 128)) | ((codes >= 256) & (codes < 512))
    return np.select([(codes >= 192) & (codes < 256), doubtful], [GOOD, QUESTIONABLE], BAD)


_SCHEMES = {
    "opc": _opc,
    "opc-ua": lambda codes: np.select(
        [(codes < 0) | (codes >= 2**31), codes >= 2**30], [BAD, QUESTIONABLE], GOOD
    ),
    "aspen": lambda codes: np.select([codes % 4 == 0, codes % 4 == 1], [GOOD, QUESTIONABLE], BAD),
    "confidence": lambda codes: np.select([codes >= 80, codes > 0], [GOOD, QUESTIONABLE], BAD),
    "flag": lambda codes: np.where(codes == 1, GOOD, BAD),
    "ignore": lambda codes: np.full(len(codes), GOOD),
}
GOOD_WORDS = r"(?i)^(?:good|ok|valid|normal|true|gut|bom|boa|bueno|bon|edited|substituted|g$)"
DOUBTFUL_WORDS = r"(?i)^(?:uncertain|suspect|questionable|doubtful|unsicher|u$)"


def to_qualities(texts: pl.Series, label: str, scheme: str | None) -> Indices:
    """An empty cell says nothing against its value."""
    if scheme is not None and scheme not in _SCHEMES:
        raise CaseError(f"--quality is one of {', '.join(_SCHEMES)}{suggestion(scheme, _SCHEMES)}")
    if scheme == "ignore":
        return np.full(len(texts), GOOD)
    hexadecimal = texts.str.extract(r"^0[xX]([0-9a-fA-F]{1,8})$").str.to_integer(base=16, strict=False)
    codes = np.fmax(to_numbers(texts, "."), hexadecimal.to_numpy().astype(float))
    good, doubtful = (
        texts.str.contains(each).fill_null(True).to_numpy() for each in (GOOD_WORDS, DOUBTFUL_WORDS)
    )
    verdicts = np.select([good, doubtful], [GOOD, QUESTIONABLE], BAD)
    if (coded := np.isfinite(codes)).any():
        verdicts[coded] = _SCHEMES[scheme or _scheme(codes[coded], label)](codes[coded])
    return verdicts


def _scheme(codes: Floats, label: str) -> str:
    if "conf" in label.lower() or (codes.max() == 100 and codes.min() >= -1):
        return "confidence"
    if np.abs(codes).max() >= 2**30:
        return "opc-ua"
    if codes.max() >= 192:
        return "opc"
    if codes.max() < 8 and ("qstatus" in label.lower() or np.mean(codes % 4 == 0) >= 0.5):
        return "aspen"
    raise CaseError(f"the quality codes in '{label}' are ambiguous: give --quality ({', '.join(_SCHEMES)})")
