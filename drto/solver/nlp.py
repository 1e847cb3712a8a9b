"""The nonlinear program, with its block structure and its names in view.

Its rows are `linear @ w + offset` plus, for each block, the weighted outputs of `F(arguments @ w + constants)`,
where F is one small function that is mapped over the mesh. The last row is the cost.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from drto.model.cache import Cache, digest
from drto.records import Floats, Indices
from drto.solver.affine import Affine, Matrix, Pattern
from drto.solver.block import Block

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


class Structure:
    """Where the blocks' derivatives land. NLPs that differ only in their numbers share one.

    A term of the Jacobian is a nonzero of a block's, times the weight of its output and that of an entry of
    its argument. A term of the Hessian has two such entries.
    """

    def __init__(self, key: str, nlp: "Nlp") -> None:
        self.key, self._blocks = key, nlp.blocks
        self.slope_terms: list[tuple[Indices, Indices, Indices]] = []  # nonzeros, outputs, entries
        rows, columns = [nlp.terms.rows], [nlp.terms.columns]
        for block in nlp.blocks:
            outputs, arguments = block.derivatives.jacobian.places
            nonzeros, entries = block.arguments.entries_of(block.argument_rows(arguments))
            outputs = block.repeated(outputs, block.derivatives.values.size)[nonzeros]
            self.slope_terms.append((nonzeros, outputs, entries))
            rows.append(block.targets[outputs])
            columns.append(block.arguments.columns[entries])
        self.jacobian = Pattern.of(
            np.concatenate(rows), np.concatenate(columns), len(nlp.offset), len(nlp.lower)
        )

    @cached_property
    def curvature_terms(self) -> list[tuple[Indices, Indices, Indices]]:
        """Nonzeros, and the entries on their left and on their right."""
        terms = []
        for block in self._blocks:
            left, right = map(block.argument_rows, block.derivatives.hessian.places)
            nonzeros, lefts = block.arguments.entries_of(left)
            pairs, rights = block.arguments.entries_of(right[nonzeros])
            terms.append((nonzeros[pairs], lefts[pairs], rights))
        return terms

    @cached_property
    def hessian(self) -> Pattern:
        pairs, width = list(zip(self._blocks, self.curvature_terms, strict=True)), self.jacobian.shape[1]
        rows, columns = (
            np.concatenate(
                [np.empty(0, np.intp), *(each.arguments.columns[own[side]] for each, own in pairs)]
            )
            for side in (1, 2)
        )
        return Pattern.of(rows, columns, width, width)


_STRUCTURES: Cache[Structure] = Cache(16)


@dataclass(frozen=True, eq=False)
class Nlp:
    terms: Affine  # the linear ones
    offset: Floats
    blocks: tuple[Block, ...]
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    columns: tuple[Span, ...]
    rows: tuple[Span, ...]

    @cached_property
    def linear(self) -> Matrix:
        return self.terms.matrix(len(self.lower))

    @property
    def integrated(self) -> bool:
        """Whether an integrator gives some of the rows."""
        return not all(each.function.is_a("SXFunction") for each in self.blocks)

    @cached_property
    def structure(self) -> Structure:
        parts = [len(self.lower), len(self.offset), self.terms.rows, self.terms.columns]
        for each in self.blocks:
            parts += [each.key, each.arguments.rows, each.arguments.columns, each.targets]
        key = digest(*parts)
        return _STRUCTURES.get(key, lambda: Structure(key, self))

    def values(self, point: Floats) -> Floats:
        """The rows, and last the cost."""
        height = len(self.offset)
        return sum((each.added(point, height) for each in self.blocks), self.terms @ point + self.offset)

    def jacobian(self, point: Floats) -> Matrix:
        """Of the rows, and last of the cost."""
        return self.structure.jacobian.matrix(self.slopes(point))

    def hessian(self, point: Floats, row_multipliers: Floats) -> Matrix:
        """Of the Lagrangian, both triangles."""
        return self.structure.hessian.matrix(self.curvatures(point, row_multipliers))

    def slopes(self, point: Floats) -> Floats:
        """The nonzeros of `structure.jacobian`."""
        own = zip(self.blocks, self._slope_factors, strict=True)
        terms = (each.slopes(point)[nonzeros] * factors for each, (nonzeros, factors) in own)
        return self.structure.jacobian.nonzeros(np.concatenate([self.terms.weights, *terms]))

    def curvatures(self, point: Floats, row_multipliers: Floats) -> Floats:
        """The nonzeros of `structure.hessian`."""
        weights, own = np.append(row_multipliers, 1.0), zip(self.blocks, self._curvature_factors, strict=True)
        terms = (each.curvatures(point, weights)[nonzeros] * factors for each, (nonzeros, factors) in own)
        return self.structure.hessian.nonzeros(np.concatenate([[], *terms]))

    @cached_property
    def _slope_factors(self) -> list[tuple[Indices, Floats]]:
        return [
            (nonzeros, each.weights[outputs] * each.arguments.weights[entries])
            for each, (nonzeros, outputs, entries) in zip(
                self.blocks, self.structure.slope_terms, strict=True
            )
        ]

    @cached_property
    def _curvature_factors(self) -> list[tuple[Indices, Floats]]:
        return [
            (nonzeros, each.arguments.weights[left] * each.arguments.weights[right])
            for each, (nonzeros, left, right) in zip(self.blocks, self.structure.curvature_terms, strict=True)
        ]

    def scaled(self, column_sizes: Floats, row_sizes: Floats) -> "Nlp":
        """In variables and rows that are divided by their sizes. The last row size is the cost's."""

        def by_columns(terms: Affine) -> Affine:
            return Affine(
                terms.rows, terms.columns, terms.weights * column_sizes[terms.columns], terms.height
            )

        scaled = replace(
            self,
            terms=by_columns(self.terms).times(1 / row_sizes),
            offset=self.offset / row_sizes,
            blocks=tuple(
                replace(
                    each, arguments=by_columns(each.arguments), weights=each.weights / row_sizes[each.targets]
                )
                for each in self.blocks
            ),
            lower=self.lower / column_sizes,
            upper=self.upper / column_sizes,
            row_lower=self.row_lower / row_sizes[:-1],
            row_upper=self.row_upper / row_sizes[:-1],
        )
        vars(scaled)["structure"] = self.structure
        return scaled
