"""The elements' starts and lengths as affine maps of the NLP's variables."""

from itertools import groupby

import numpy as np

from drto.solver.affine import Affine
from drto.solver.builder import Builder
from drto.solver.mesh import Mesh, edges_of
from drto.solver.problem import Problem

SHORTEST = 1e-9  # of the horizon: what is left of a stage or an arc that vanishes


class Timeline:
    """Between two knots that do not just follow lies a segment. Its length is a variable unless it is known."""

    def __init__(self, builder: Builder, problem: Problem, mesh: Mesh) -> None:
        self._builder, self._problem, self._mesh = builder, problem, mesh
        self._lengths = np.diff(edges_of(mesh))
        self._stage_ends = [list(own)[-1] for _, own in groupby(range(len(mesh)), lambda k: mesh[k].stage)]
        ends = [k for k, each in enumerate(mesh) if each.knot != "follows" or k in self._stage_ends]
        self.segments = [range(a + 1, b + 1) for a, b in zip([-1, *ends], ends, strict=False)]
        self._columns = np.full(len(mesh), -1)  # of each element's segment
        self._shares = self._lengths.copy()  # of that variable; or else the length itself
        self._pinned: list[int] = []  # the elements whose fixed end needs a row
        self.known_edges = np.zeros(len(mesh) + 1, dtype=bool)
        begins_known = stage_begins_known = True
        for segment in self.segments:
            last, stage = segment[-1], problem.stages[mesh[segment[-1]].stage]
            opens = segment[0] == 0 or segment[0] - 1 in self._stage_ends
            stage_begins_known = begins_known if opens else stage_begins_known
            closes = last in self._stage_ends
            ends_known = (
                stage_begins_known and not stage.duration.free if closes else mesh[last].knot == "fixed"
            )
            if not (begins_known and ends_known) and not (opens and closes and not stage.duration.free):
                total = self._lengths[segment].sum()
                lower, upper = SHORTEST * mesh[-1].end, np.inf
                if opens and closes:
                    lower, upper = max(lower, stage.duration.lower), stage.duration.upper
                elif "free" in (mesh[last].knot, mesh[segment[0] - 1].knot):
                    # Elements that grow at will would let the optimizer profit from their error.
                    reach = self._reach(segment[0] - 1) + self._reach(last)
                    lower, upper = max(lower, total - reach), total + reach
                column = builder.columns("length", [stage.name], mesh[last].stage, last, 1.0, lower, upper)
                self._columns[segment] = column.item()
                self._shares[segment] /= total
                if ends_known and not closes:
                    self._pinned.append(last)
            self.known_edges[last + 1] = begins_known = ends_known

    def _reach(self, number: int) -> float:
        """How far the end of an element may move in one solve."""
        near = self._lengths[max(number, 0) : number + 2]
        return max(float(near.max()), 0.01 * self._mesh[-1].end) if number >= 0 else 0.0

    @property
    def free(self) -> bool:
        return bool((self._columns >= 0).any())

    def guess(self) -> dict[int, float]:
        """Each variable's column, and its length on the mesh."""
        variable = (segment for segment in self.segments if self._columns[segment[0]] >= 0)
        return {self._columns[segment[0]]: self._lengths[segment].sum() for segment in variable}

    def maps(self) -> tuple[Affine, Affine]:
        """The elements' starts and their lengths. Call it once all columns are there."""
        lengths = self._builder.affine(self._columns[:, None], self._shares[:, None])
        columns, places = np.unique(self._columns, return_inverse=True)
        steps = np.zeros((len(self._mesh), len(columns)))
        steps[np.arange(len(self._mesh)), places] = self._shares
        return self._builder.affine(columns[None, :], np.cumsum(steps, axis=0) - steps), lengths

    def add_rows(self, starts: Affine, lengths: Affine) -> None:
        """Fixed knots stay where they are, and durations within their limits."""
        if not self.free:
            return
        builder, mesh, ends = self._builder, self._mesh, starts + lengths

        def add(name: str, first: int, last: int, lower: float, upper: float) -> None:
            if (self._columns[first : last + 1] >= 0).any() and (lower > 0 or upper < np.inf):
                row = builder.rows("time", [name], mesh[last].stage, last, 1.0, lower or -np.inf, upper)
                builder.add_linear(row, (ends[[last]] - starts[[first]]).merged())

        for last in self._pinned:
            add("knot", 0, last, mesh[last].end, mesh[last].end)
        firsts = [0, *(end + 1 for end in self._stage_ends)]
        for stage, first, last in zip(self._problem.stages, firsts, self._stage_ends, strict=False):
            if range(first, last + 1) not in self.segments:
                add(stage.name, first, last, stage.duration.lower, stage.duration.upper)
        if self._problem.free_time:
            add("horizon", 0, len(mesh) - 1, *self._problem.horizon)
