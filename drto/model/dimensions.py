"""The check of units. A bare number, or a name without a unit, may carry any unit: that is None here."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from drto.case.grammar import ELEMENTARY, Call, Node, Reduction, Reference, left_chain
from drto.case.units import Unit, parse_unit
from drto.errors import CaseError
from drto.model.model import Place
from drto.model.reading import Reading
from drto.model.translate import ARITHMETIC, ORDERINGS, NotConstantError


@dataclass(frozen=True)
class Measure:
    """A unit, with a spelling of it that `parse_unit` reads."""

    unit: Unit
    text: str
    is_level: bool = False  # a temperature in K that is too large to be a difference

    @property
    def factor(self) -> str:
        return self.text if self.text.isalnum() else f"({self.text})"

    def times(self, other: "Measure", sign: str) -> "Measure":
        unit = self.unit * other.unit if sign == "*" else self.unit / other.unit
        return Measure(unit, f"{self.factor}{sign}{other.factor}")


_PURE = Measure(Unit(), "1")


class UnitReader:
    def __init__(self, reading: Reading) -> None:
        self._reading, self._scope = reading, reading.scope
        self._defined: dict[str, Measure | None] = {}
        self._clashes: dict[tuple[object, ...], CaseError] = {}

    def clashes(self) -> list[CaseError]:
        """The first clash of each line of the model."""
        if not any(each.entry.unit for each in self._reading.declared.values()):
            return []
        for name in self._scope.definitions:
            with suppress(RecursionError):
                self._named(name)
        for equation, place in self._reading.equations:
            with suppress(RecursionError):
                sides = [self._measure(each, place) for each in (equation.left, equation.right)]
                self._alike(sides, place, "the two sides")
        return list(self._clashes.values())

    def clashes_in(self, node: Node, place: Place) -> list[CaseError]:
        """Those of an expression outside the model. Call `clashes` first."""
        known = len(self._clashes)
        self.spelling(node, place)
        return list(self._clashes.values())[known:]

    def spelling(self, node: Node, place: Place) -> str | None:
        with suppress(RecursionError):
            return measure.text if (measure := self._measure(node, place)) else None
        return None

    def _clash(self, cause: str, place: Place) -> None:
        self._clashes.setdefault((place.line.key, place.line.offset), place.line.error(cause))

    @cached_property
    def _values(self) -> dict[str, float]:
        return self._reading.implicit.values()

    def _time(self) -> Measure:
        return Measure(parse_unit(self._reading.table.time_unit), self._reading.table.time_unit)

    def _named(self, name: str) -> Measure | None:
        if name in self._scope.definitions:
            if name not in self._defined:
                self._defined[name] = None  # a delay may lead back here
                self._defined[name] = self._measure(*self._scope.definitions[name])
            return self._defined[name]
        declared = self._reading.declared.get(name)
        with suppress(CaseError):  # an unknown unit is reported where it is declared
            if declared and declared.entry.unit:
                unit = parse_unit(declared.entry.unit)
                is_level = (
                    unit.dimension == parse_unit("K").dimension and self._values[name] * unit.scale > 150
                )
                return Measure(unit, declared.entry.unit, is_level)
        return None

    def _measure(self, node: Node, place: Place) -> Measure | None:
        if isinstance(node, float):
            return None
        if isinstance(node, Reference):
            written = self._scope.full_name(node, place)
            if written in place.indices:
                return None
            return self._time() if written == "time" else self._named(place.prefix + written)
        if isinstance(node, Reduction):
            places = self._scope.repeat(node.index, node.range, place)
            return self._alike([self._measure(node.term, each) for each in places], place, "the terms")
        if node.function in ARITHMETIC:
            first, chain = left_chain(node)
            result = self._measure(first, place)
            for each in chain:
                result = self._combine(result, each.function, self._measure(each.arguments[1], place), place)
            return result
        return self._call(node, place)

    def _combine(
        self, left: Measure | None, sign: str, right: Measure | None, place: Place
    ) -> Measure | None:
        if sign in "*/":
            return left.times(right, sign) if left and right else None
        if not (left and right):
            # T + 273.15 changes the unit, and T + 5 does not.
            known = left or right
            return None if known and known.unit.offset else known
        levels = [each for each in (left, right) if each.unit.offset]
        if sign == "-" and (levels == [right] or (levels == [left] and right.is_level)):
            return self._alike([left, right], place, "the terms")
        plain = [replace(each, unit=replace(each.unit, offset=0.0)) for each in (left, right)]
        if self._alike(plain, place, "the terms") is None:
            return None
        if len(levels) == 2:
            return Measure(plain[0].unit, f"1*{left.factor}") if sign == "-" else None
        return levels[0] if levels else left

    def _alike(self, measures: Sequence[Measure | None], place: Place, what: str) -> Measure | None:
        """Their common unit."""
        known = [each for each in measures if each]
        for other in known[1:]:
            first = known[0]
            both = f"{first.text:.80} and {other.text:.80}"
            if first.unit.dimension != other.unit.dimension:
                self._clash(f"{what} differ in dimension: {both}", place)
            elif not math.isclose(first.unit.scale, other.unit.scale, rel_tol=1e-6):
                ratio = max(first.unit.scale, other.unit.scale) / min(first.unit.scale, other.unit.scale)
                self._clash(f"{what} differ in scale, by a factor of {ratio:.6g}: {both}", place)
            elif abs(first.unit.offset - other.unit.offset) > 1e-6 and not _is_derived(first, other):
                self._clash(f"{what} have different zeros: {both}", place)
            else:
                continue
            return None
        return known[0] if known else None

    def _call(self, node: Call, place: Place) -> Measure | None:
        name, arguments = node.function, node.arguments
        if name == "if" and (branch := self._scope.selected(node, place)) is not None:
            return self._measure(branch, place)
        measures = [self._whole(each, place) for each in arguments]
        first = measures[0]
        if name in ("if", "min", "max", "sum", "abs", "negative", "final"):
            return self._alike(
                measures[name == "if" :], place, "the choices" if name == "if" else "the arguments"
            )
        if name in (*ORDERINGS, "==", "<>", "atan2", "interpolate"):
            self._alike(measures[:2], place, "the compared values")
            return measures[-1] if name == "interpolate" else None
        if name == "delay" and len(measures) > 1:
            self._alike([measures[1], self._time()], place, "the dead time and the model's time")
            return first
        if name in ("der", "integral"):
            return first and first.times(self._time(), "/" if name == "der" else "*")
        if name in ("^", "sqrt"):
            return first and self._power(first, 0.5 if name == "sqrt" else arguments[1], place)
        if name == "exp":
            self._arrhenius(arguments[0], place)
        # Correlations take the logarithm of a pressure, say, so that is let pass.
        if name in ELEMENTARY and not name.startswith("log"):
            self._alike([first, _PURE], place, f"the argument of {name} and a pure number")
            return _PURE
        return None

    def _arrhenius(self, node: Node, place: Place, dividing: bool = False) -> None:
        """An exponent that divides by a temperature needs an absolute one."""
        if isinstance(node, Reference):
            if dividing and (measure := self._measure(node, place)) and measure.unit.offset:
                self._clash(
                    f"the exponent divides by a value in {measure.text}, whose zero is not absolute", place
                )
        elif isinstance(node, Call) and node.function in ("*", "/", "negative"):
            for position, each in enumerate(node.arguments):
                self._arrhenius(each, place, dividing != (node.function == "/" and position == 1))

    def _whole(self, node: Node, place: Place) -> Measure | None:
        entries = self._scope.entries(node, place) or [node]
        return self._alike([self._measure(each, place) for each in entries], place, "the entries")

    def _power(self, base: Measure, exponent: Node, place: Place) -> Measure | None:
        try:
            power = self._scope.value(exponent, replace(place, numeric=True))
        except (NotConstantError, CaseError):
            return None
        # With an exponent such as 0.8 it is a correlation, whose coefficient takes up the rest.
        if not abs(power) < 20 or power * 2 != round(power * 2):
            return None
        return Measure(base.unit**power, f"({base.text})^{power:g}")


def _is_derived(*measures: Measure) -> bool:
    """A product or a difference has no zero of its own, so it fits degC as well as K."""
    return any(sign in each.text for each in measures for sign in "*/^" if not each.unit.offset)
