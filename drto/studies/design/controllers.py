"""PI loops for a structure: paired by the relative gain array, and tuned by direct synthesis."""

from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np
from scipy.optimize import linear_sum_assignment

from drto.case.schema.design import ControllerTable
from drto.errors import CaseError, suggestion
from drto.records import Floats
from drto.studies.design.dynamics import Dynamics, relative_gains, spans
from drto.studies.design.loss import Proposal
from drto.studies.design.process import DesignError, Process
from drto.studies.design.records import Controller, Held
from drto.studies.design.setting import Setting

_SPEED = 2.0  # of the closed loop against the open one
_MARGIN = 0.02  # of what a control's whole range can do, around the optimal values of a set-point
_MOST_PERMUTED = 6  # loops
_MOST_PAIRINGS = 24


def controllers_of(setting: Setting, proposal: Proposal, held: list[Held]) -> list[Controller]:
    """One for each control. `held` describes the proposal's rows, and then its limits."""
    process, point = setting.process, proposal.nominal_point(setting.process)
    if np.isnan(point).any():
        raise DesignError("the structure has no steady state at the nominal disturbances")
    found = {
        name: Controller(control=name, held=each, start=each.setpoint)
        for each in held
        if (name := each.expression()) in process.controls
    }
    rows = [number for number, each in enumerate(held) if each.expression() not in found]
    moved = [name for name in process.controls if name not in found]
    for name in process.case.design.loops:
        if name not in moved:
            cause = f"no loop of this structure moves '{name}'{suggestion(name, moved)}"
            raise CaseError(cause, ("design", "loops", name))
    if moved:
        wanted = {
            name: row for row, name in enumerate(proposal.paired or ()) if name in moved and row in rows
        }
        wanted |= _named_pairs(process, held, rows)
        loops = _Loops(
            setting, point, proposal.all_weights(process)[rows], [held[row] for row in rows], moved
        )
        pairs = {moved.index(name): rows.index(row) for name, row in wanted.items()}
        found |= {each.control: each for each in loops.stable(pairs)}
    return [found[name] for name in process.controls]


def _named_pairs(process: Process, held: list[Held], rows: list[int]) -> dict[str, int]:
    """A combination goes by the name of its first variable."""
    by_name, pairs = {next(iter(held[row].weights)): row for row in rows}, {}
    for control, table in process.case.design.loops.items():
        if table.holds is not None:
            if table.holds not in by_name:
                cause = f"'{table.holds}' is not left to hold; there is {', '.join(by_name) or 'nothing'}"
                raise CaseError(cause, ("design", "loops", control, "holds"))
            pairs[control] = by_name.pop(table.holds)
    return pairs


class _Loops:
    """A *pairing* gives, for each of the `moved` controls, the row of `weights` that it holds."""

    def __init__(
        self, setting: Setting, point: Floats, weights: Floats, held: list[Held], moved: list[str]
    ) -> None:
        process = setting.process
        self._setting, self._point, self._weights, self._held, self._moved = (
            setting,
            point,
            weights,
            held,
            moved,
        )
        self._columns = [process.controls.index(name) for name in moved]
        self._dynamics = Dynamics.at(process, point)
        self._after = process.case.design.pairing.response_time if self._dynamics.integrates else None
        self._steady = weights @ self._dynamics.gains(self._after)[:, self._columns]
        self._relative = relative_gains(self._steady)

    def stable(self, wanted: dict[int, int]) -> list[Controller]:
        """The best pairing that some halving of the gains makes stable."""
        pairings = [each for each in self._pairings(wanted) if np.diag(self._steady[each]).all()]
        if not pairings:
            raise CaseError("a control does not move what it is to hold", ("design", "loops"))
        for pairing in pairings:
            for share in 0.5 ** np.arange(10):
                gains, resets, lags = self._settings(pairing, share)
                if self._dynamics.stable_under(self._weights[pairing], self._columns, gains, resets):
                    return list(self._controllers(pairing, gains, resets, lags))
        self._setting.warnings.append(
            "the loops are unstable as paired and tuned; set design.loops, or tune them"
        )
        return list(self._controllers(pairings[0], *self._settings(pairings[0], 1.0)))

    def _pairings(self, wanted: dict[int, int]) -> list[list[int]]:
        """Those first whose relative gains are positive and near 1."""
        costs = np.abs(np.log(np.abs(self._relative) + 1e-300)) + 20.0 * (self._relative < 0)
        for rank, (column, row) in enumerate(wanted.items()):
            costs[row, column] = -1e6 * (rank + 1)
        best = linear_sum_assignment(costs.T)[1].tolist()
        if len(best) > _MOST_PERMUTED:
            return [best]
        others = (list(each) for each in permutations(best) if all(each[k] == best[k] for k in wanted))
        return sorted(others, key=lambda each: np.trace(costs[each]))[:_MOST_PAIRINGS]

    def _settings(self, pairing: list[int], share: float) -> tuple[Floats, Floats, Floats]:
        """The gains, the reset times and the plant's time constants. What the case gives is kept."""
        loops = zip(self._weights[pairing], self._columns, strict=True)
        lags = [2 * self._after if self._after else self._dynamics.time_constant(*each) for each in loops]
        # Where the other loops turn a gain's sign, the loop is tuned for the plant with them closed.
        relative = np.diag(self._relative[pairing])
        proposed = share * _SPEED / np.diag(self._steady[pairing]) * np.where(relative < 0, relative, 1)
        given = [self._setting.process.case.design.loops.get(name, ControllerTable()) for name in self._moved]
        return (
            np.array([each.gain or gain for each, gain in zip(given, proposed, strict=True)]),
            np.array([each.reset_time or lag for each, lag in zip(given, lags, strict=True)]),
            np.array(lags),
        )

    def _controllers(
        self, pairing: Sequence[int], gains: Floats, resets: Floats, lags: Floats
    ) -> Iterator[Controller]:
        process, optima = self._setting.process, self._setting.optima
        optimal = process.evaluate(optima.points, optima.scenarios.disturbances)[1][optima.found]
        values = np.nan_to_num(np.vstack([optimal, process.at(self._point)[1]])) @ self._weights.T
        for number, (row, column) in enumerate(zip(pairing, self._columns, strict=True)):
            margin = _MARGIN * abs(self._steady[row, number]) * spans(process)[column]
            yield Controller(
                control=self._moved[number],
                held=self._held[row],
                start=self._point[process.control_columns][column],
                gain=gains[number],
                reset_time=resets[number],
                relative_gain=self._relative[row, number],
                time_constant=lags[number],
                setpoint_range=(values[:, row].min() - margin, values[:, row].max() + margin),
            )
