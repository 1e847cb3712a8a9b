"""The nonlinear program, with its block structure and its names in view.

Its rows are `linear @ w + offset` plus, for each block, `scatter @ F(arguments @ w + constants)`, where F is
one small function that is mapped over the mesh. The last row is the cost.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from scipy import sparse

from drto.model.cache import Cache, digest
from drto.model.model import evaluate_rows
from drto.records import Floats, Indices

Matrix: TypeAlias = sparse.csr_array
COST = -1  # the row that a block adds to when it adds to the cost


@dataclass(frozen=True, eq=False)
class Span:
    """Rows or columns of one kind: `indices` has a line for each place in time, and an entry for each name.

    Columns: state, algebraic, control, parameter, length, integral.
    Rows: start, dynamics, equation, limit, rate, time, integral.
    """

    kind: str
    names: tuple[str, ...]
    stage: int
    indices: Indices
    elements: Indices
    positions: Floats  # within the elements, from 0 to 1
    source: Any = None  # for a limit's rows, the `Limit`


@dataclass(frozen=True, eq=False)
class Derivatives:
    """Of one block's function, by the arguments that depend on the NLP's variables."""

    jacobian: ca.Function  # (arguments)
    hessian: ca.Function  # (arguments, weights of the outputs); both triangles


_DERIVATIVES: Cache[Derivatives] = Cache(256)


@dataclass(frozen=True, eq=False)
class Block:
    """One function of one vector, used at each of `elements`. Arguments and outputs lie use after use."""

    function: ca.Function
    key: str  # equal for equal functions
    elements: Indices
    arguments: Matrix
    constants: Floats
    scatter: Matrix
    active: Indices  # the function's arguments that depend on the variables

    @property
    def count(self) -> int:
        return len(self.elements)

    @cached_property
    def active_rows(self) -> Indices:
        return (self.function.nnz_in(0) * np.arange(self.count)[:, None] + self.active).ravel()

    @cached_property
    def gather(self) -> Matrix:
        """From the variables to the active arguments."""
        return self.arguments[self.active_rows]

    @cached_property
    def derivatives(self) -> Derivatives:
        return _DERIVATIVES.get(digest(self.key, self.active), self._differentiate)

    def _differentiate(self) -> Derivatives:
        kind = ca.SX if self.function.is_a("SXFunction") else ca.MX
        size, chosen = self.function.nnz_in(0), self.active.tolist()
        others = np.setdiff1d(np.arange(size), self.active).tolist()
        active, rest = kind.sym("active", len(chosen)), kind.sym("rest", len(others))
        weights, whole = kind.sym("weights", self.function.nnz_out(0)), kind.sym("arguments", size)
        outputs = self.function(ca.vertcat(active, rest)[np.argsort(chosen + others).tolist()])
        parts = [whole[each] if each else kind(0, 1) for each in (chosen, others)]
        jacobian = ca.Function("jacobian", [active, rest], [ca.jacobian(outputs, active)])
        curvature = ca.hessian(ca.dot(weights, outputs), active)[0]
        hessian = ca.Function("hessian", [active, rest, weights], [curvature])
        return Derivatives(
            ca.Function("jacobian", [whole], [jacobian(*parts)]),
            ca.Function("hessian", [whole, weights], [hessian(*parts, weights)]),
        )

    def inputs(self, point: Floats) -> Floats:
        """A row of arguments for each use."""
        return (self.arguments @ point + self.constants).reshape(self.count, -1)

    def values(self, point: Floats) -> Floats:
        return evaluate_rows(self.function, self.inputs(point)).ravel()

    def jacobian(self, point: Floats) -> Matrix:
        """Block diagonal: the outputs by the active arguments."""
        function = self.derivatives.jacobian
        return _diagonal(function, evaluate_rows(function, self.inputs(point)))

    def hessian(self, point: Floats, multipliers: Floats) -> Matrix:
        """Block diagonal, in the active arguments. `multipliers` has an entry for each row and the cost."""
        function, weights = self.derivatives.hessian, (self.scatter.T @ multipliers).reshape(self.count, -1)
        return _diagonal(function, evaluate_rows(function, self.inputs(point), weights))


def _diagonal(function: ca.Function, nonzeros: Floats) -> Matrix:
    height, width = function.size_out(0)
    rows, columns = (np.array(each, dtype=int) for each in function.sparsity_out(0).get_triplet())
    uses = np.arange(len(nonzeros))[:, None]
    places = (rows + height * uses).ravel(), (columns + width * uses).ravel()
    return Matrix((nonzeros.ravel(), places), shape=(height * len(uses), width * len(uses)))


@dataclass(frozen=True, eq=False)
class Nlp:
    linear: Matrix
    offset: Floats
    blocks: tuple[Block, ...]
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    columns: tuple[Span, ...]
    rows: tuple[Span, ...]

    def values(self, point: Floats) -> Floats:
        """The rows, and last the cost."""
        return sum(
            (each.scatter @ each.values(point) for each in self.blocks), self.linear @ point + self.offset
        )

    def jacobian(self, point: Floats) -> Matrix:
        """Of the rows, and last of the cost."""
        return sum((each.scatter @ each.jacobian(point) @ each.gather for each in self.blocks), self.linear)

    def hessian(self, point: Floats, row_multipliers: Floats) -> Matrix:
        """Of the Lagrangian, both triangles."""
        weights, empty = np.append(row_multipliers, 1.0), Matrix((len(point), len(point)))
        return sum(
            (each.gather.T @ each.hessian(point, weights) @ each.gather for each in self.blocks), empty
        )

    def scaled(self, column_sizes: Floats, row_sizes: Floats) -> "Nlp":
        """In variables and rows that are divided by their sizes. The last row size is the cost's."""

        def by_columns(matrix: Matrix) -> Matrix:
            return Matrix(
                (matrix.data * column_sizes[matrix.indices], matrix.indices, matrix.indptr), matrix.shape
            )

        def by_rows(matrix: Matrix) -> Matrix:
            data = matrix.data / np.repeat(row_sizes, np.diff(matrix.indptr))
            return Matrix((data, matrix.indices, matrix.indptr), matrix.shape)

        return replace(
            self,
            linear=by_rows(by_columns(self.linear)),
            offset=self.offset / row_sizes,
            blocks=tuple(
                replace(each, arguments=by_columns(each.arguments), scatter=by_rows(each.scatter))
                for each in self.blocks
            ),
            lower=self.lower / column_sizes,
            upper=self.upper / column_sizes,
            row_lower=self.row_lower / row_sizes[:-1],
            row_upper=self.row_upper / row_sizes[:-1],
        )


@dataclass(eq=False)
class Builder:
    """Takes all columns first, and then the rows.

    An affine map of the variables is a matrix with one more column than there are variables: the constant.
    """

    width: int = 0
    height: int = 0
    column_spans: list[Span] = field(default_factory=list)
    row_spans: list[Span] = field(default_factory=list)
    lower: Floats = field(default_factory=lambda: np.empty(0))
    upper: Floats = field(default_factory=lambda: np.empty(0))
    _row_bounds: list[Floats] = field(default_factory=list)
    _linear: list[tuple[Indices, Matrix]] = field(default_factory=list)
    _blocks: list[tuple[ca.Function, Indices, Matrix, Indices, Floats]] = field(default_factory=list)

    def columns(
        self,
        kind: str,
        names: Sequence[str],
        stage: int,
        elements: Any,
        positions: Any,
        lower: Any,
        upper: Any,
    ) -> Indices:
        span = _span(self.width, kind, names, stage, elements, positions, None)
        self.column_spans.append(span)
        self.width += span.indices.size
        self.lower = np.append(self.lower, np.broadcast_to(lower, span.indices.shape))
        self.upper = np.append(self.upper, np.broadcast_to(upper, span.indices.shape))
        return span.indices

    def rows(
        self,
        kind: str,
        names: Sequence[str],
        stage: int,
        elements: Any,
        positions: Any,
        lower: Any = 0.0,
        upper: Any = 0.0,
        source: Any = None,
    ) -> Indices:
        span = _span(self.height, kind, names, stage, elements, positions, source)
        self.row_spans.append(span)
        self.height += span.indices.size
        bounds = [np.broadcast_to(each, span.indices.shape).ravel() for each in (lower, upper)]
        self._row_bounds.append(np.array(bounds, dtype=float))
        return span.indices

    def affine(self, columns: Any, weights: Any = 1.0) -> Matrix:
        """A row for each line of `columns`: the weighted sum of those variables. Column -1 is the number 1."""
        columns, weights = np.broadcast_arrays(columns, np.asarray(weights, dtype=float))
        kept = weights != 0
        starts = np.append(0, np.cumsum(kept.sum(axis=1)))
        return Matrix(
            (weights[kept], columns[kept] % (self.width + 1), starts), (len(columns), self.width + 1)
        )

    def variables(self, columns: Indices) -> Matrix:
        return self.affine(columns.reshape(-1, 1))

    def constant(self, values: Any) -> Matrix:
        return self.affine(-1, np.reshape(values, (-1, 1)))

    def add_linear(self, rows: Any, terms: Matrix) -> None:
        self._linear.append((np.ravel(rows), terms))

    def add_block(
        self,
        function: ca.Function,
        elements: Indices,
        arguments: Sequence[Matrix],
        rows: Any,
        weights: Any = 1.0,
    ) -> None:
        """Add the function's weighted outputs to `rows`, which has a line for each of its uses.

        Its one argument is made of `arguments`, each of which holds its own part for one use after another.
        """
        count, shape = len(elements), (len(elements), function.nnz_out(0))
        if count * function.nnz_out(0) == 0:
            return
        starts = np.cumsum([0, *(each.shape[0] for each in arguments)])
        order = np.hstack([np.arange(a, b).reshape(count, -1) for a, b in pairwise(starts)])
        stacked = sparse.vstack(arguments, format="csr")[order.ravel()]
        spread = (np.broadcast_to(each, shape).ravel() for each in (rows, weights))
        self._blocks.append((function, elements, stacked, *spread))  # type: ignore[arg-type]

    def finished(self) -> Nlp:
        rows = np.concatenate([[COST], *(rows for rows, _ in self._linear)])
        terms = sparse.vstack([self.constant(0.0), *(terms for _, terms in self._linear)], format="csr")
        linear, offset = _apart(self._scatter(rows, np.ones(len(rows))) @ terms)
        blocks = []
        for function, elements, stacked, targets, weights in self._blocks:
            arguments, constants = _apart(stacked)
            active = np.flatnonzero(np.diff(arguments.indptr).reshape(len(elements), -1).any(axis=0))
            scatter = self._scatter(targets, weights)
            blocks.append(Block(function, digest(function), elements, arguments, constants, scatter, active))
        row_lower, row_upper = np.hstack([np.empty((2, 0)), *self._row_bounds])
        spans = tuple(self.column_spans), tuple(self.row_spans)
        return Nlp(linear, offset, tuple(blocks), self.lower, self.upper, row_lower, row_upper, *spans)

    def _scatter(self, rows: Indices, weights: Floats) -> Matrix:
        places = rows % (self.height + 1), np.arange(len(rows))
        return Matrix((weights.astype(float), places), shape=(self.height + 1, len(rows)))


def _apart(affine: Matrix) -> tuple[Matrix, Floats]:
    affine.sum_duplicates()
    affine.eliminate_zeros()
    return affine[:, :-1], affine[:, -1:].toarray().ravel()


def _span(
    first: int, kind: str, names: Sequence[str], stage: int, elements: Any, positions: Any, source: Any
) -> Span:
    elements, positions = np.broadcast_arrays(np.atleast_1d(elements).astype(np.intp), positions)
    indices = first + np.arange(len(elements) * len(names)).reshape(len(elements), len(names))
    return Span(kind, tuple(names), stage, indices, elements, positions.astype(float), source)
