"""Which equation gives which variable."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import casadi as ca
import numpy as np

from drto.case.grammar import Line
from drto.errors import CaseError, Key
from drto.model.matching import givers, incidence, overdetermined, pattern, rank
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
    lines = (*implicit.lines, Line((), 0, ""))  # the last for a derivative that only a definition takes
    origin = dict(zip(columns, rows, strict=True)) | giver
    return replace(
        implicit,
        states=variables.select(names),
        algebraics=variables.select([name for name in variables.names if name not in rates]) + unsolved,
        derivatives=derivatives,
        residuals=residuals,
        definitions={name: definitions[row] for row, name in enumerate(implicit.definitions)},
        lines=tuple(lines[row] for row in [*(origin.get(s, -1) for s in range(len(names))), *others]),
    )


def check_structure(
    implicit: Model, rates: Mapping[str, ca.SX], key: Key, declared: Mapping[str, Key]
) -> None:
    """Name the variables that lack an equation, and the equations that lack a variable."""
    names, lines = implicit.algebraics.names, implicit.lines
    symbols = {name: implicit.symbol(name) for name in names}
    uses = incidence(implicit.residuals, symbols, rates)
    if rank(uses) == len(names) == len(lines):
        return
    # With the states taken as known, the parts are smaller, and hold the culprit in all but rare cases.
    solved_for = pattern(implicit.residuals, column(rates.get(name, symbols[name]) for name in names))
    loose, spare = (
        sorted(set(overdetermined(wide)[0]).intersection(overdetermined(narrow)[0]))
        or overdetermined(wide)[0]
        for wide, narrow in ((uses.T, solved_for.T), (uses, solved_for))
    )
    counts = f"{len(lines)} for {len(names)} variables"
    if len(lines) == len(names):
        parts = ["the equations do not fit the variables"]
    else:
        parts = [f"too {'few' if len(lines) < len(names) else 'many'} equations: {counts}"]
    if loose:
        listed = listing([f"'{names[each]}'" for each in loose])
        unused = not uses.tocsc()[:, loose].nnz
        parts.append(
            f"{listed} {'is' if len(loose) == 1 else 'are'} in no equation"
            if unused
            else f"there are not enough equations to determine {listed}"
        )
        parts.append("add an equation, or declare what is given under inputs or parameters")
    if spare:
        given = sorted(set(solved_for[spare].indices.tolist()))
        target = listing(
            [f"der({names[each]})" if names[each] in rates else f"'{names[each]}'" for each in given]
        )
        texts = listing([f"`{lines[row].text:.80}`" for row in spare])
        parts.append(
            f"{texts} all determine {target}" if given else f"there is nothing to solve for in {texts}"
        )
        parts.append("remove an equation, or declare what it determines as a variable")
        parts += [] if given else ["an initial value is the variable's start"]
        raise CaseError("; ".join(parts), lines[spare[-1]].key, lines[spare[-1]].offset)
    if rows := sorted(set(solved_for.tocsc()[:, loose].indices.tolist())):
        parts[1] += ", which only " + listing([f"`{lines[row].text:.80}`" for row in rows]) + " can give"
    raise CaseError("; ".join(parts), declared.get(names[loose[-1]], (*key, "equations")))


def listing(texts: Iterable[str], most: int = 6) -> str:
    distinct = list(dict.fromkeys(texts))
    shown = [*distinct[:most], f"{len(distinct) - most} more"] if len(distinct) > most + 1 else distinct
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def feeds_through(model: Model, expressions: ca.SX, symbols: ca.SX) -> np.ndarray:
    """For each expression, whether it jumps when one of the symbols does, directly or by an algebraic."""
    if symbols.numel() == 0 or expressions.numel() == 0:
        return np.zeros(expressions.numel(), dtype=bool)
    algebraics = model.algebraics.symbols
    if model.residuals.numel() == algebraics.numel() > 0:
        uses = pattern(model.residuals, algebraics)
        giver = givers(uses)
        jumps = np.array(ca.which_depends(model.residuals, symbols, 1, True))[giver]
        while not np.array_equal(jumps, reached := jumps | (uses[giver] @ jumps > 0)):
            jumps = reached
        symbols = column([symbols, *(algebraics[int(each)] for each in np.flatnonzero(jumps))])
    return np.array(ca.which_depends(expressions, symbols, 1, True), dtype=bool)
