"""An NLP, put together from named columns, named rows, and the terms that are added to them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from drto.model.cache import digest
from drto.records import Floats, Indices
from drto.solver.affine import ONE, Affine
from drto.solver.block import Block
from drto.solver.nlp import Nlp, Span


@dataclass(eq=False)
class Builder:
    """Takes all columns first, and then the rows."""

    width: int = 0
    height: int = 0
    column_spans: list[Span] = field(default_factory=list)
    row_spans: list[Span] = field(default_factory=list)
    lower: Floats = field(default_factory=lambda: np.empty(0))
    upper: Floats = field(default_factory=lambda: np.empty(0))
    _row_bounds: list[Floats] = field(default_factory=list)
    _linear: list[tuple[Indices, Affine]] = field(default_factory=list)
    _blocks: list[Block] = field(default_factory=list)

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
        self.lower = np.concatenate([self.lower, _spread(lower, span.indices.shape)])
        self.upper = np.concatenate([self.upper, _spread(upper, span.indices.shape)])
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
        self._row_bounds.append(np.array([_spread(each, span.indices.shape) for each in (lower, upper)]))
        return span.indices

    def affine(self, columns: Any, weights: Any = 1.0) -> Affine:
        """A row for each line of `columns`: the weighted sum of those variables. Column -1 is the number 1."""
        return Affine.of(columns, weights)

    def variables(self, columns: Indices) -> Affine:
        return Affine(np.arange(columns.size), columns.ravel(), np.ones(columns.size), columns.size)

    def constant(self, values: Any) -> Affine:
        values = np.asarray(values, dtype=float).ravel()
        return Affine(np.arange(len(values)), np.full(len(values), ONE), values, len(values))

    def add_linear(self, rows: Any, terms: Affine) -> None:
        self._linear.append((np.ravel(rows), terms))

    def add_block(
        self,
        function: ca.Function,
        elements: Indices,
        arguments: Sequence[Affine],
        rows: Any,
        weights: Any = 1.0,
        key: str | None = None,
        rough: ca.Function | None = None,
    ) -> None:
        """Add the function's weighted outputs to `rows`, which has a line for each of its uses.

        Its one argument is made of `arguments`, each of which holds its own part for one use after another.
        """
        count, shape = len(elements), (len(elements), function.nnz_out(0))
        if shape[0] * shape[1] == 0:
            return
        lines = np.arange(sum(each.height for each in arguments)).reshape(count, -1)
        parts, first = [], 0
        for each in arguments:
            parts.append((lines[:, first : first + each.height // count].ravel(), each))
            first += each.height // count
        linear, constants = Affine.joined(parts, lines.size).apart()
        active = np.bincount(linear.rows % first).nonzero()[0]
        targets, factors = _spread(rows, shape, np.intp), _spread(weights, shape)
        self._blocks.append(
            Block(
                function,
                key or digest(function),
                elements,
                linear,
                constants,
                targets,
                factors,
                active,
                rough,
            )
        )

    def finished(self) -> Nlp:
        height = self.height + 1
        linear, offset = Affine.joined([(rows % height, each) for rows, each in self._linear], height).apart()
        for block in self._blocks:
            np.mod(block.targets, height, out=block.targets)
        row_lower, row_upper = np.concatenate([np.empty((2, 0)), *self._row_bounds], axis=1)
        spans = tuple(self.column_spans), tuple(self.row_spans)
        return Nlp(linear, offset, tuple(self._blocks), self.lower, self.upper, row_lower, row_upper, *spans)


def _spread(values: Any, shape: tuple[int, ...], kind: type = float) -> Any:
    """Broadcast and flat, in a tenth of the time that `broadcast_to` takes."""
    spread: Any = np.empty(shape, dtype=kind)
    spread[...] = values
    return spread.ravel()


def _span(
    first: int, kind: str, names: Sequence[str], stage: int, elements: Any, positions: Any, source: Any
) -> Span:
    shape = np.broadcast(elements, positions).shape
    elements, positions = _spread(elements, shape, np.intp), _spread(positions, shape)
    indices = first + np.arange(len(elements) * len(names)).reshape(len(elements), len(names))
    return Span(kind, tuple(names), stage, indices, elements, positions, source)
