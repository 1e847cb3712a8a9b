"""Units as a plant spells them. Pint knows the single names; it is slow to load, so it is loaded late."""

import math
import re
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from drto.errors import CaseError, Key

_ATMOSPHERE = 101_325.0
_MOLES = {"Nm3": 44.615033, "Sm3": 42.292544, "scf": 1.1952869}  # ideal gas at 0 degC, 15 degC and 60 degF

# What Pint lacks, or reads otherwise than a plant does: name -> (factor, spelling).
_SPELLINGS: dict[str, tuple[float, str]] = {
    **{name: (moles, "mol") for name, moles in _MOLES.items()},
    **dict.fromkeys(("C", "°C", "℃", "DegC", "DEGC", "degc", "Cel"), (1, "degC")),
    **dict.fromkeys(("F", "°F", "℉", "DegF", "DEGF", "degf"), (1, "degF")),
    **dict.fromkeys(("degK", "°K"), (1, "K")),
    **dict.fromkeys(("%", "pct", "wt%", "mol%", "vol%"), (0.01, "1")),
    **dict.fromkeys(("ppm", "ppmw", "ppmv"), (1e-6, "1")),
    **dict.fromkeys(("ton", "tons", "te", "MT"), (1, "tonne")),
    **dict.fromkeys(("mmWC", "mmwc", "mmH2O"), (9.80665, "Pa")),
    **dict.fromkeys(("inWC", "inH2O"), (249.08891, "Pa")),
    **dict.fromkeys(("scfm", "SCFM"), (1, "scf/min")),
    **dict.fromkeys(("scfh", "SCFH"), (1, "scf/h")),
    **dict.fromkeys(("MMscfd", "MMSCFD"), (1e6, "scf/d")),
    **dict.fromkeys(("gpm", "GPM"), (1, "gallon/min")),
    **dict.fromkeys(("bpd", "BPD"), (1, "bbl/d")),
    **dict.fromkeys(("MMBtu", "MMBTU"), (1e6, "Btu")),
    **dict.fromkeys(("rpm", "RPM"), (1, "1/min")),
    "ppb": (1e-9, "1"),
    "bbl": (1, "oil_barrel"),
    "kbbl": (1e3, "bbl"),
    "kt": (1e3, "tonne"),
    "klb": (1e3, "lb"),
    "tph": (1, "tonne/h"),
    "tpd": (1, "tonne/d"),
    "lpm": (1, "L/min"),
    "cfm": (1, "ft3/min"),
    "kNm3": (1e3, "Nm3"),
    "NL": (1e-3, "Nm3"),
    "SCF": (1, "scf"),
    "MMscf": (1e6, "scf"),
    "kgmol": (1, "kmol"),
    "gmol": (1, "mol"),
    "lbmol": (453.59237, "mol"),
    "Bar": (1, "bar"),
    "PSI": (1, "psi"),
    "°": (1, "degree"),
}
_CURRENCIES = {
    "$": "USD",
    "€": "EUR",
    "£": "GBP",
    **{name: name for name in ("USD", "EUR", "GBP", "CHF", "JPY")},
}
_PRESSURE = re.compile(r"(m?bar|psi|[kM]?Pa|kgf?/cm2)[ _]?\(?([ag])\)?", re.IGNORECASE)
_TOKEN = re.compile(
    r"\s*(?:(?P<name>(?:[^\W\d]|[%°℃℉$€£])[\w%]*)|(?P<number>\d+(?:\.\d+)?)|(?P<sign>[*./()]))"
)
_POWER = re.compile(r"\s*\^\s*\(?([-+]?\d{1,2}(?:\.\d+)?)\)?|(-\d)")
_PLAIN = str.maketrans({"²": "2", "³": "3", "¹": "1", "⁻": "-", "·": "*", "º": "°"})
_LONGEST = 400


@dataclass(frozen=True)
class Unit:
    """A value v in this unit is `scale * v + offset` in SI. Products and powers are of differences."""

    scale: float = 1.0
    dimension: frozenset[tuple[str, float]] = frozenset()
    offset: float = 0.0

    def __mul__(self, other: "Unit") -> "Unit":
        powers = dict(self.dimension)
        for base, power in other.dimension:
            powers[base] = round(powers.get(base, 0) + power, 9)
        return Unit(self.scale * other.scale, frozenset(each for each in powers.items() if each[1]))

    def __pow__(self, exponent: float) -> "Unit":
        powers = ((base, round(power * exponent, 9)) for base, power in self.dimension)
        return Unit(self.scale**exponent, frozenset(each for each in powers if each[1]))

    def __truediv__(self, other: "Unit") -> "Unit":
        return self * other**-1


@dataclass(frozen=True)
class Conversion:
    """Takes a number or an array from one unit to another. A difference, such as a sigma, takes `factor` alone."""

    factor: float = 1.0
    offset: float = 0.0

    def __call__(self, value: Any) -> Any:
        return self.factor * value + self.offset

    def back(self, value: Any) -> Any:
        return (value - self.offset) / self.factor


def conversion(source: str | None, target: str | None, key: Key = ()) -> Conversion:
    """From a tag's unit to the model's, say. Nothing is converted unless both are given, and differ."""
    if not source or not target or source.strip() == target.strip():
        return Conversion()
    given, wanted = parse_unit(source, key), parse_unit(target, key)
    if given.dimension != wanted.dimension:
        raise CaseError(f"'{source}' cannot be converted to '{target}'", key)
    return Conversion(given.scale / wanted.scale, (given.offset - wanted.offset) / wanted.scale)


@lru_cache(maxsize=1024)
def parse_unit(text: str, key: Key = ()) -> Unit:
    """`*`, `.` or a space multiplies, and a space binds closer than `/`: `kJ/kg K` is `kJ/(kg*K)`."""
    plain = text.strip().replace("**", "^").translate(_PLAIN)
    plain = re.sub(r"(?i)(deg|°)\s+(?=[CFK]\b)", r"\1", plain[: _LONGEST + 1])
    plain = re.sub(r"(wt|mol|vol)\s+%", r"\1%", re.sub(r"\b(k?[NS]m)\^3", r"\g<1>3", plain))
    if plain in ("", "-"):
        return Unit()
    try:
        if len(plain) > _LONGEST:
            raise ValueError("it is too long")
        if pressure := _PRESSURE.fullmatch(plain):
            name = pressure[1]
            base = parse_unit("kgf/cm2" if "/" in name else name if "Pa" in name else name.lower())
            return Unit(base.scale, base.dimension, _ATMOSPHERE if pressure[2] in "gG" else 0.0)
        unit, rest = _product(plain)
        if rest or not 0 < unit.scale < math.inf:
            raise ValueError("write it like kJ/(kg*K) or m3/h")
    except (ValueError, ArithmeticError) as error:
        raise CaseError(
            f"the unit '{text:.80}' is not understood: {getattr(error, 'cause', error)}", key
        ) from None
    return unit


def _product(text: str) -> tuple[Unit, str]:
    """The unit up to a closing bracket or the end, and the text that is left."""
    factors: list[Unit] = []
    dividing = False
    while (token := _TOKEN.match(text)) and token["sign"] != ")":
        text = text[token.end() :]
        if token["sign"] in ("*", ".", "/"):
            dividing = token["sign"] == "/" or (dividing and token["sign"] == ".")
            continue
        if token["sign"]:
            factor, text = _product(text)
            if not text.lstrip().startswith(")"):
                raise ValueError("a bracket is never closed")
            text = text.lstrip()[1:]
        else:
            factor = _named(token["name"]) if token["name"] else Unit(float(token["number"]))
        if power := _POWER.match(text):
            factor, text = factor ** float(power[1] or power[2]), text[power.end() :]
        factors.append(factor**-1 if dividing else factor)
    return (factors[0] if len(factors) == 1 else math.prod(factors, start=Unit())), text


def _named(name: str) -> Unit:
    if name in _SPELLINGS:
        factor, spelling = _SPELLINGS[name]
        unit = parse_unit(spelling)
        return Unit(factor * unit.scale, unit.dimension, unit.offset)
    if name in _CURRENCIES:
        return Unit(1.0, frozenset({(_CURRENCIES[name], 1)}))
    if _PRESSURE.fullmatch(name):
        return parse_unit(name)
    if powered := re.fullmatch(r"(\D+)([1-9])", name):
        return _named(powered[1]) ** int(powered[2])
    registry = _registry()
    if not registry.parse_unit_name(name):
        raise ValueError(f"'{name}' is not a known unit")
    try:
        zero, one = (registry.Quantity(value, name).to_base_units() for value in (0.0, 1.0))
    except (TypeError, AttributeError):  # Pint's own errors, as for a prefixed degC
        raise ValueError(f"'{name}' is not a known unit") from None
    return Unit(one.magnitude - zero.magnitude, frozenset(one.dimensionality.items()), zero.magnitude)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
