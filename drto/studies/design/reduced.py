"""The plant near an operating point, in the inputs that the active limits leave free."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from scipy.linalg import lu_solve, null_space, qr
from scipy.linalg.lapack import dgecon, dgetrf

from drto.errors import CaseError, suggestion
from drto.model.model import column
from drto.records import Floats
from drto.studies.design.holding import Holder, independent, steady_gains, unit_rows, without_rounding
from drto.studies.design.process import Bound, Process

_NEAR = 2e-4  # an interior-point solver stops about this far from a limit whose multiplier is zero
_FLAT = 1e-10  # of the cost's size
_SINGULAR = (
    "the steady gain is singular: the controls do not fix the steady state. "
    "Hold each integrating variable, such as a level, by a constraint with `equals`"
)


class Reduced:
    """Exact derivatives by the implicit function theorem, with `held` quantities and `inputs` as coordinates.

    Their columns are the free inputs, and then the disturbances.
    """

    def __init__(self, process: Process, point: Floats, held: Sequence[int], inputs: Sequence[str]) -> None:
        self.process, self.point, self.inputs = process, point, list(inputs)
        size, free = len(point), len(inputs)
        equations, self.cost_slopes, self.slopes = process.slopes(point)
        self._rows = [*held, *process.rows(inputs)]
        system = np.vstack([equations, self.slopes[self._rows]])
        if len(system) != size or not np.isfinite(system).all():
            raise CaseError(_SINGULAR, ("model",))
        self._lengths = np.linalg.norm(system[:, :size] * process.sizes, axis=1)
        scaled = unit_rows(system[:, :size] * process.sizes)
        *self._factors, _ = dgetrf(scaled)
        if not dgecon(self._factors[0], np.linalg.norm(scaled, 1))[0] > 1e-14:
            raise CaseError(_SINGULAR, ("model",))
        moves = self._solve(np.hstack([np.eye(size)[:, size - free :], -system[:, size:]]))
        self.directions = np.vstack([moves, np.eye(moves.shape[1])[free:]])
        self._adjoint = -lu_solve(self._factors, self.cost_slopes[:size] * process.sizes, 1) / self._lengths
        self.multipliers = self._adjoint[len(equations) : size - free]
        self.gradient = -self._adjoint[size - free :]

    def _solve(self, right: Floats) -> Floats:
        return self.process.sizes[:, None] * lu_solve(self._factors, right / self._lengths[:, None])

    @cached_property
    def _symbols(self) -> tuple[ca.SX, ca.SX]:
        """The square system, and its arguments."""
        process = self.process
        return (
            column([process.equations, *(process.quantities[row] for row in self._rows)]),
            column([process.unknowns.symbols, process.disturbances.symbols]),
        )

    def _evaluate(self, expression: ca.SX) -> Floats:
        return self.process.function(expression)(self.point, self.process.nominal).full()

    @cached_property
    def gains(self) -> Floats:
        """A row for each quantity."""
        nominal = np.abs(self.process.nominal)
        sizes = np.append(self.process.sizes, np.where(nominal > 0, nominal, 1))
        return without_rounding(self.slopes * sizes, self.directions / sizes[:, None])

    @cached_property
    def _curvature(self) -> Floats:
        system, arguments = self._symbols
        return self._evaluate(
            ca.hessian(self.process.cost + ca.dot(ca.DM(self._adjoint), system), arguments)[0]
        )

    @cached_property
    def hessian(self) -> Floats:
        """Of the cost."""
        return self.directions.T @ self._curvature @ self.directions

    @property
    def input_hessian(self) -> Floats:
        return self.hessian[: len(self.inputs), : len(self.inputs)]

    @cached_property
    def cost_size(self) -> float:
        """How far the cost can move when the unknowns move by their sizes."""
        sizes = self.process.sizes
        bends = np.abs(self._curvature[: len(sizes), : len(sizes)]) * np.outer(sizes, sizes)
        return float(max(np.abs(self.cost_slopes[: len(sizes)]) @ sizes, bends.max()))

    @cached_property
    def convex(self) -> bool:
        sizes = self.process.quantity_sizes[self.process.rows(self.inputs)]
        curvatures = np.linalg.eigvalsh(self.input_hessian * np.outer(sizes, sizes))
        return bool(np.all(curvatures > _FLAT * self.cost_size))

    def bends(self, count: int) -> Floats:
        """The second derivative of the first `count` quantities by each input."""
        system, arguments = self._symbols
        along, size = column([system, self.process.quantities[:count, 0]]), len(self.point)
        columns = []
        for direction in self.directions.T[: len(self.inputs)]:
            once = ca.jtimes(along, arguments, ca.SX(direction))
            twice = self._evaluate(ca.jtimes(once, arguments, ca.SX(direction)))
            columns.append(twice[size:] - self.slopes[:count, :size] @ self._solve(twice[:size]))
        return np.hstack([np.empty((count, 0)), *columns])


@dataclass(frozen=True, eq=False)
class Operation:
    """An optimum, with the limits that classic self-optimizing control holds first."""

    reduced: Reduced
    active: list[Bound]
    weak: list[Bound]  # those whose multiplier is zero

    @property
    def point(self) -> Floats:
        return self.reduced.point


def operation_at(process: Process, point: Floats) -> Operation:
    """Settles which limits are active at the solver's answer, and makes that answer exact by Newton's method."""
    gains, quantities = steady_gains(process, point), process.at(point)[1]
    reach = np.linalg.norm(gains, axis=1)
    near = [each for each in process.bounds if reach[each.row] > 0 and each.side != "equals"]
    room = {each: -float(each.excess(quantities)) / reach[each.row] for each in near}
    near = sorted((each for each in near if room[each] < _NEAR), key=lambda each: round(room[each], 6))
    while True:
        active = independent_bounds(gains, [*process.equalities, *near])
        reduced = _polished(process, point, active, free_inputs(process, gains, [a.row for a in active]))
        pulls = {
            bound: multiplier * reach[bound.row] * (1 if bound.side == "upper" else -1)
            for bound, multiplier in zip(active, reduced.multipliers, strict=True)
            if bound.side != "equals"
        }
        noise = 10 * _FLAT * reduced.cost_size
        if min(pulls.values(), default=0) >= -noise:
            break
        near.remove(min(pulls, key=lambda bound: pulls[bound]))
    if (wanted := process.case.design.inputs) is not None:
        _check_inputs(process, gains, active, wanted)
        reduced = Reduced(process, reduced.point, [each.row for each in active], wanted)
    return Operation(reduced, active, [bound for bound, pull in pulls.items() if pull <= noise])


def independent_bounds(gains: Floats, bounds: Sequence[Bound]) -> list[Bound]:
    """Without those that holding the earlier ones holds too."""
    kept: list[Bound] = []
    for bound in bounds:
        if independent(gains[[each.row for each in (*kept, bound)]]):
            kept.append(bound)
    return kept


def free_inputs(process: Process, gains: Floats, held: Sequence[int]) -> list[str]:
    """The controls that span best what holding these quantities leaves free."""
    left = null_space(unit_rows(gains[list(held)])) if held else np.eye(gains.shape[1])
    count = len(process.controls) - len(held)
    if count < 0:
        raise CaseError(_SINGULAR, ("model",))
    order = qr((unit_rows(gains[process.rows(process.controls)]) @ left).T, pivoting=True)[2] if count else []
    return [process.controls[each] for each in sorted(order[:count])]


def _polished(process: Process, point: Floats, active: Sequence[Bound], inputs: Sequence[str]) -> Reduced:
    held, levels, rows = [each.row for each in active], [each.level for each in active], process.rows(inputs)
    hold = Holder(process, process.selection([*held, *rows]))
    reduced, step = Reduced(process, point, held, inputs), np.zeros(len(inputs))
    for _ in range(3):
        targets = np.append(levels, process.at(reduced.point)[1][rows] - step)
        trial = hold(reduced.point, process.nominal[None], targets)[0]
        if not np.abs((trial - point) / process.sizes).max() < 1e-2:
            break
        reduced = Reduced(process, trial, held, inputs)
        if not (inputs and reduced.convex):
            break
        step = np.linalg.solve(reduced.input_hessian, reduced.gradient)
    return reduced


def _check_inputs(process: Process, gains: Floats, active: Sequence[Bound], wanted: Sequence[str]) -> None:
    key, count = ("design", "inputs"), len(process.controls) - len(active)
    for name in wanted:
        if name not in process.controls:
            raise CaseError(f"'{name}' is not a control{suggestion(name, process.controls)}", key)
    if len(wanted) != count or not independent(gains[[each.row for each in active] + process.rows(wanted)]):
        limits = ", ".join(map(str, active)) or "no limit"
        raise CaseError(f"name {count} controls that can move freely with {limits} held", key)
