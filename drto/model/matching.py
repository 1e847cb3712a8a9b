"""Which equation can give which unknown, from the pattern of the Jacobian alone."""

from collections.abc import Mapping
from graphlib import TopologicalSorter

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from drto.model.model import column
from drto.records import Indices


def pattern(equations: ca.SX, unknowns: ca.SX) -> sparse.csr_array:
    shape = equations.numel(), unknowns.numel()
    rows, columns = ca.jacobian_sparsity(equations, unknowns).get_triplet() if all(shape) else ([], [])
    where = np.array([rows, columns], dtype=np.int32)
    return sparse.csr_array((np.ones(len(rows)), (where[0], where[1])), shape=shape)


def incidence(equations: ca.SX, symbols: Mapping[str, ca.SX], rates: Mapping[str, ca.SX]) -> sparse.csr_array:
    """The pattern in which a variable and its derivative count as one."""
    highest = column(rates.get(name, symbol) for name, symbol in symbols.items())
    return pattern(equations, column(symbols.values())) + pattern(equations, highest)


def givers(uses: sparse.sparray) -> Indices:
    """For each column, the row that a largest matching gives it, or -1."""
    if not uses.nnz:
        return np.full(uses.shape[1], -1)
    return maximum_bipartite_matching(uses.tocsr(), perm_type="row")


def rank(uses: sparse.sparray) -> int:
    return int((givers(uses) >= 0).sum())


def overdetermined(uses: sparse.sparray) -> tuple[list[int], list[int]]:
    """Dulmage and Mendelsohn's part with more rows than columns. Of the transpose, it is the other one."""
    uses, giver = uses.tocsr(), givers(uses)
    pending = sorted(set(range(uses.shape[0])) - set(giver.tolist()))
    rows, columns = set(pending), set()
    while pending:
        row = pending.pop()
        for used in uses.indices[uses.indptr[row] : uses.indptr[row + 1]].tolist():
            if used not in columns:
                columns.add(used)
                rows.add(int(giver[used]))
                pending.append(int(giver[used]))
    return sorted(rows), sorted(columns)


def blocks(uses: sparse.sparray) -> list[tuple[Indices, Indices]]:
    """The rows and columns of a regular system's smallest parts, each after those that it needs."""
    giver = givers(uses)
    needs = uses.tocsr()[giver].tocoo()
    count, label = connected_components(needs, connection="strong")
    before: dict[int, set[int]] = {block: set() for block in range(count)}
    for later, earlier in zip(label[needs.row].tolist(), label[needs.col].tolist(), strict=True):
        before[later] |= {earlier} - {later}
    members = np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])
    return [(giver[members[block]], members[block]) for block in TopologicalSorter(before).static_order()]
