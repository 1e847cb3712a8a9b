"""Index reduction without drift.

Equations that tie states together are differentiated until the rest can be solved for the algebraic
variables (Pantelides). They still hold, as invariants. Where each gives a state linearly, with a slope that
no variable changes, those states become algebraic variables (dummy derivatives). Otherwise no such choice
need hold for all time, as in a pendulum, so all states stay, and their derivatives get a term that pulls
them back to the invariants and is zero on them (Ascher, Chin and Reich).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from drto.case.grammar import Line
from drto.model.matching import overdetermined, pattern
from drto.model.model import Model, Variables, column
from drto.model.translate import time_derivative

HIGHEST_INDEX = 8


@dataclass(frozen=True, eq=False)
class Invariants:
    expressions: ca.SX
    lines: tuple[Line, ...]


def differentiated(model: Model) -> tuple[Model, Invariants]:
    """A model of index 1 with the same solutions, if it starts on the invariants."""
    invariants, index = Invariants(column([]), ()), int(bool(model.algebraics))
    while True:
        rows, columns = overdetermined(pattern(model.residuals, model.algebraics.symbols))
        if not rows:
            return replace(model, index=index), invariants
        count, index = len(model.states), max(index, 1) + 1
        tying, lines = model.residuals[rows, 0], tuple(model.lines[count + row] for row in rows)
        if index > HIGHEST_INDEX:
            raise lines[0].error(f"the index is above {HIGHEST_INDEX}, or the equations depend on each other")
        invariants = Invariants(column([invariants.expressions, tying]), invariants.lines + lines)
        promoted = model.algebraics.select([model.algebraics.names[each] for each in columns])
        rates = Variables.new({f"$der({name})": 0.0 for name in promoted.names})
        model = replace(
            model,
            states=model.states + promoted,
            algebraics=_without(model.algebraics, promoted) + rates,
            derivatives=column([model.derivatives, rates.symbols]),
            lines=model.lines[:count] + lines[:1] * len(promoted) + model.lines[count:],
        )
        residuals = ca.SX(model.residuals)
        for row, line in zip(rows, lines, strict=True):
            residuals[row] = time_derivative(model.residuals[row], _rates(model, line))
        model = replace(model, residuals=residuals)


def _rates(model: Model, line: Line) -> Callable[[ca.SX], ca.SX | float]:
    # Symbols are told apart by identity, since that of an unsolved derivative lacks the `$` of its name.
    states = {each.element_hash(): row for row, each in enumerate(ca.vertsplit(model.states.symbols))}

    def rate(symbol: ca.SX) -> ca.SX | float:
        name = symbol.name()
        if symbol.element_hash() in states:
            return model.derivatives[states[symbol.element_hash()]]
        if name in model.inputs and not name.startswith("$"):
            raise line.error(
                f"this ties a state to the input '{name}', whose derivative is not known; make '{name}' a "
                "parameter, or a variable whose derivative is the input"
            )
        return float(name == "time")

    return rate


def eliminated(model: Model, invariants: Invariants, kept: Callable[[str], bool]) -> Model | None:
    """The model with a state less for each invariant, if there is a safe choice. It spares those `kept`."""
    states = model.states
    slopes = ca.jacobian(invariants.expressions, states.symbols)
    rows, columns = (np.array(each, dtype=int) for each in slopes.sparsity().get_triplet())
    entries = column([ca.vec(slopes.nz[:])])
    moving = column([model.time, states.symbols, model.inputs.symbols])
    values = model.evaluate(entries)
    safe = (
        ~np.array(ca.which_depends(entries, moving, 1, True), dtype=bool)
        & np.isfinite(values)
        & (values != 0)
    )
    order = sorted(np.flatnonzero(safe), key=lambda each: (kept(states.names[columns[each]]), -columns[each]))
    waiting = np.ones(len(rows), dtype=bool)
    chosen: list[str] = []
    while len(chosen) < len(invariants.lines):
        # A state that only one of the remaining invariants holds keeps the choice triangular, and so regular.
        holders = np.bincount(columns[waiting], minlength=len(states))
        entry = next((each for each in order if waiting[each] and holders[columns[each]] == 1), None)
        if entry is None:
            return None
        chosen.append(states.names[columns[entry]])
        waiting &= rows != rows[entry]
    dummies = states.select(chosen)
    staying = [row for row, name in enumerate(states.names) if name not in dummies]
    return replace(
        model,
        states=_without(states, dummies),
        algebraics=model.algebraics + dummies,
        derivatives=column(model.derivatives[row] for row in staying),
        residuals=column([model.residuals, invariants.expressions]),
        lines=(*(model.lines[row] for row in staying), *model.lines[len(states) :], *invariants.lines),
    )


def stabilized(model: Model, invariants: Invariants) -> Model:
    """Each invariant pulls along its own gradient, about as fast as the model moves at its start."""
    states = model.states
    sizes = np.where(np.isnan(states.nominal), np.abs(states.values), states.nominal)
    sizes = 10 ** np.round(np.log10(np.where(sizes > 1e-6 * sizes.max(), sizes, sizes.max() or 1.0)))
    speed = np.nan_to_num(np.abs(model.evaluate(model.derivatives)) / sizes, posinf=0).max()
    rate = 10 ** np.round(np.log10(max(speed, 1.0)))
    slopes = ca.jacobian(invariants.expressions, states.symbols) @ ca.diag(ca.DM(sizes))
    pull = sizes * (slopes.T @ (invariants.expressions / ca.sum2(slopes**2)))
    return replace(model, derivatives=column([model.derivatives - rate * pull]))


def projected(model: Model, invariants: Invariants, kept: Callable[[str], bool]) -> Model:
    """The nearest start on the invariants. States that are `kept` move only if the others cannot do it."""
    states = model.states
    function = model.function(invariants.expressions, ca.jacobian(invariants.expressions, states.symbols))
    others = [group.values for group in model.groups[1:]]
    free = np.array([not kept(name) for name in states.names])
    guessed = np.where(free & (states.values == 0), np.clip(1.0, states.lower, states.upper), states.values)
    for start, moving in ((states.values, free), (guessed, free), (states.values, free | True)):
        point = start.copy()
        for _ in range(50):
            errors, slopes = (each.full() for each in function(0, point, *others))
            if not (np.isfinite(errors).all() and np.isfinite(slopes).all()):
                break
            if np.all(np.abs(errors.ravel()) <= 1e-13 * np.abs(slopes).sum(axis=1) * np.abs(point).max()):
                return replace(model, states=replace(states, values=point))
            point -= np.linalg.lstsq(slopes * moving, errors.ravel())[0] * moving
    raise invariants.lines[0].error(
        "no start was found that satisfies this; give its states better start values"
    )


def _without(variables: Variables, removed: Variables) -> Variables:
    return variables.select([name for name in variables.names if name not in removed])
