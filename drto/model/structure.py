"""Which equation gives which variable."""

from collections.abc import Mapping
from dataclasses import replace

import casadi as ca
import numpy as np
from scipy.sparse.csgraph import maximum_bipartite_matching

from drto.errors import CaseError, Key
from drto.model.model import Model, Variables, column


def semi_explicit(implicit: Model, rates: Mapping[str, ca.SX]) -> Model:
    """Solve for each derivative that one equation gives linearly. The others become algebraic variables.

    `implicit` holds every variable as an algebraic one, and its residuals may hold the symbols `rates`.
    """
    variables = implicit.algebraics
    names = [name for name in variables.names if name in rates]
    symbols = column(rates[name] for name in names)
    slopes = ca.jacobian(implicit.residuals, symbols)
    rests = ca.substitute(implicit.residuals, symbols, ca.SX.zeros(len(names)))
    rows, columns = slopes.sparsity().get_triplet()
    counts = np.bincount(np.array(rows, dtype=int), minlength=len(implicit.lines))
    nonlinear = ca.which_depends(implicit.residuals, symbols, 2, True) if names else []
    giver: dict[int, int] = {}
    for row, state in zip(rows, columns, strict=True):
        if counts[row] == 1 and not nonlinear[row]:
            giver.setdefault(state, row)
    derivatives = column(
        -rests[giver[state]] / slopes[giver[state], state] if state in giver else symbols[state]
        for state in range(len(names))
    )
    left = [state for state in range(len(names)) if state not in giver]
    unsolved = replace(
        Variables.new({f"$der({names[state]})": 0.0 for state in left}),
        symbols=column(symbols[state] for state in left),
    )
    used = set(giver.values())
    others = [row for row in range(len(implicit.lines)) if row not in used]
    residuals, definitions = ca.substitute(
        [column(implicit.residuals[row] for row in others), column(implicit.definitions.values())],
        [symbols],
        [derivatives],
    )
    origin = dict(zip(columns, rows, strict=True)) | giver
    return replace(
        implicit,
        states=variables.select(names),
        algebraics=variables.select([name for name in variables.names if name not in rates]) + unsolved,
        derivatives=derivatives,
        residuals=residuals,
        definitions={name: definitions[row] for row, name in enumerate(implicit.definitions)},
        lines=tuple(implicit.lines[row] for row in [*(origin.get(s, 0) for s in range(len(names))), *others]),
    )


def check_square(model: Model, key: Key) -> None:
    equations, unknowns = len(model.lines), len(model.states) + len(model.algebraics)
    if equations != unknowns:
        amount = "few" if equations < unknowns else "many"
        cause = f"too {amount} equations: {equations} for {unknowns} variables"
        raise CaseError(cause, (*key, "equations"))


def feeds_through(model: Model, expressions: ca.SX, symbols: ca.SX) -> np.ndarray:
    """For each expression, whether it jumps when one of the symbols does, directly or by an algebraic."""
    if symbols.numel() == 0 or expressions.numel() == 0:
        return np.zeros(expressions.numel(), dtype=bool)
    algebraics = model.algebraics.symbols
    if model.residuals.numel() == algebraics.numel() > 0:
        uses = ca.DM(ca.jacobian_sparsity(model.residuals, algebraics), 1).sparse().tocsr()
        giver = maximum_bipartite_matching(uses, perm_type="row")
        jumps = np.array(ca.which_depends(model.residuals, symbols, 1, True))[giver]
        while not np.array_equal(jumps, reached := jumps | (uses[giver] @ jumps > 0)):
            jumps = reached
        symbols = column([symbols, *(algebraics[int(each)] for each in np.flatnonzero(jumps))])
    return np.array(ca.which_depends(expressions, symbols, 1, True), dtype=bool)
