"""Where a model leaves the domain of one of its functions, or has no derivative."""

from collections.abc import Iterator
from dataclasses import replace

import casadi as ca
import numpy as np

from drto.model.model import Model, column
from drto.records import Floats
from drto.solver.discrete import Discrete
from drto.studies.diagnosis import edits
from drto.studies.diagnosis.records import Fault, Finding
from drto.studies.diagnosis.subject import Changes, Subject

EDGE = 1e-6  # of its largest value: an argument this near to the edge of its domain is on it
_POSITIVE = {
    ca.OP_SQRT: "a square root",
    ca.OP_LOG: "a logarithm",
    ca.OP_POW: "a power",
    ca.OP_CONSTPOW: "a power",
}
_WITHIN_ONE = {ca.OP_ASIN: "an asin", ca.OP_ACOS: "an acos"}
_DIVISION = "a division"


def undefined_fault(subject: Subject) -> Finding | None:
    """Looks at the guess and at the last iterate."""
    probe = subject.probe
    for discrete in (replace(probe, outcome=replace(probe.outcome, values=probe.start)), probe):
        for number in range(len(subject.problem.stages)):
            if finding := _in_stage(subject, discrete, number):
                return finding
    return None


def _in_stage(subject: Subject, discrete: Discrete, number: int) -> Finding | None:
    problem, stage = subject.problem, subject.problem.stages[number]
    model, equations = stage.model, column([stage.model.derivatives, stage.model.residuals])
    places = [(f"`{line.text.strip()}`", equations[row]) for row, line in enumerate(model.lines)]
    places += [(f"the limit '{limit.name}'", limit.expression) for limit in stage.limits]
    places += [("the objective", each.integrands[number]) for each in problem.integrals]
    places += [("the objective", problem.objective)] if number == len(problem.stages) - 1 else []
    known, seen = {each.element_hash() for group in model.arguments for each in group.nonzeros()}, set[int]()
    risks = [
        (place, what, argument)
        for place, expression in places
        for what, argument in _risks(expression, seen)
        if all(each.element_hash() in known for each in ca.symvar(argument))
    ]
    if not risks:
        return None
    points = discrete.layout.points(number)
    times, table = discrete.sample(points)[0], discrete.evaluate(column(each for *_, each in risks), points)
    for (place, what, argument), values in zip(risks, table.T, strict=True):
        sizes = {
            each.name(): discrete.scaling.variables.get(each.name(), 0.0) for each in ca.symvar(argument)
        }
        size = float(np.abs(values[np.isfinite(values)]).max(initial=0))
        sign = np.sign(model.evaluate(argument)[0]) or 1.0 if what == _DIVISION else 1.0
        if any(sizes.values()) and (bad := sign * values <= EDGE * size).any():
            first, names = int(np.argmax(bad)), [name for name, each in sizes.items() if each]
            when = "" if problem.steady else f" at {times[first]:.4g}"
            advice, changes = _guard(subject, model, sign * argument, names, sizes)
            message = f"The model is undefined{when}: {what} in {place} gets {values[first]:.3g}"
            message += f" from {', '.join(repr(name) for name in names[:4])}"
            return Finding(kind=Fault.UNDEFINED, message=message, advice=advice, names=names, changes=changes)
    return None


def _risks(expression: ca.SX, seen: set[int]) -> Iterator[tuple[str, ca.SX]]:
    """Each operation with a limited domain, and what has to stay above zero for it, or off zero."""
    waiting = [expression] if expression.nnz() else []
    while waiting:
        node = waiting.pop()
        if node.element_hash() in seen or node.is_leaf():
            continue
        seen.add(node.element_hash())
        parts, operation = [node.dep(k) for k in range(node.n_dep())], node.op()
        waiting += parts
        whole = len(parts) == 2 and parts[1].is_constant() and float(parts[1]).is_integer()
        if operation in _POSITIVE and not whole:
            yield _POSITIVE[operation], parts[0]
        elif operation in _WITHIN_ONE:
            yield _WITHIN_ONE[operation], 1 - parts[0] ** 2
        elif operation in (ca.OP_DIV, ca.OP_INV):
            yield _DIVISION, parts[-1]


def _guard(
    subject: Subject, model: Model, argument: ca.SX, names: list[str], sizes: dict[str, float]
) -> tuple[str, Changes]:
    """If the argument is linear in one variable, a bound on that keeps it positive."""
    name, symbol = names[0], model.symbol(names[0])
    slope: Floats = model.evaluate(ca.densify(ca.jacobian(argument, symbol)))
    if len(names) > 1 or not ca.is_linear(argument, symbol) or not slope[0]:
        return "bound those variables so that it stays above 0, or add a small number to it", {}
    present, direction, step = model.values()[name], float(np.sign(slope[0])), 1e-3 * sizes[name]
    edge = present - float(model.evaluate(argument)[0] / slope[0])
    bound, side = (
        edits.rounded(edge + direction * step, step, direction),
        "lower" if direction > 0 else "upper",
    )
    advice, case = f"give '{name}' the {side} bound {bound:g}", subject.case
    if changes := edits.set_in(case, "controls", name, {side: bound}):
        return advice, changes
    if direction * (present - bound) < 0:
        return f"{advice}, and start it there", edits.set_variable(case, name, {side: bound, "start": bound})
    return advice, edits.set_variable(case, name, {side: bound})
