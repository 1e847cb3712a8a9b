"""PI loops for a structure: paired by the relative gain array, and tuned by direct synthesis."""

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
_MARGIN = 0.02


def controllers_of(setting: Setting, proposal: Proposal, held: list[Held]) -> list[Controller]:
    """One for each control. `held` describes the proposal's rows, and then its limits."""
    process, given = setting.process, setting.process.case.design.loops
    point, weights = proposal.nominal_point(process), proposal.all_weights(process)
    if np.isnan(point).any():
        raise DesignError("the structure has no steady state at the nominal disturbances")
    starts = dict(zip(process.controls, point[process.control_columns].tolist(), strict=True))
    direct = {each.expression(): each for each in held if each.expression() in process.controls}
    rows = [number for number, each in enumerate(held) if each.expression() not in direct]
    moved = [name for name in process.controls if name not in direct]
    for name in given:
        if name not in moved:
            cause = f"no loop of this structure moves '{name}'{suggestion(name, moved)}"
            raise CaseError(cause, ("design", "loops", name))
    found = {name: Controller(control=name, held=each, start=each.setpoint) for name, each in direct.items()}
    if moved:
        dynamics, columns = Dynamics.at(process, point), [process.controls.index(name) for name in moved]
        after = process.case.design.pairing.response_time if dynamics.integrates else None
        steady = weights[rows] @ dynamics.gains(after)[:, columns]
        relative = relative_gains(steady)
        wanted = {
            name: row for row, name in enumerate(proposal.paired or ()) if name in moved and row in rows
        }
        wanted |= _named_pairs(process, held, rows)
        order = _assignment(relative, {moved.index(name): rows.index(row) for name, row in wanted.items()})
        steady, relative, weights = (each[order] for each in (steady, relative, weights[rows]))
        if not np.diag(steady).all():
            raise CaseError("a control does not move what it is to hold", ("design", "loops"))
        lags = np.array(
            [
                2 * after if after else dynamics.time_constant(*each)
                for each in zip(weights, columns, strict=True)
            ]
        )
        tables = [given.get(name, ControllerTable()) for name in moved]
        resets = np.array([each.reset_time or lag for each, lag in zip(tables, lags, strict=True)])
        # Where the other loops turn a gain's sign, the loop is tuned for the plant with them closed.
        proposed = _SPEED / np.diag(steady) * np.where(np.diag(relative) < 0, np.diag(relative), 1)
        for share in 0.5 ** np.arange(12):
            gains = np.array([each.gain or share * gain for each, gain in zip(tables, proposed, strict=True)])
            if dynamics.stable_under(weights, columns, gains, resets):
                break
        else:
            gains = np.array([each.gain or gain for each, gain in zip(tables, proposed, strict=True)])
            setting.warnings.append(
                "the loops are unstable as paired and tuned; set design.loops, or tune them"
            )
        for number, name in enumerate(moved):
            found[name] = Controller(
                control=name,
                held=held[rows[order[number]]],
                start=starts[name],
                gain=gains[number],
                reset_time=resets[number],
                relative_gain=relative[number, number],
                time_constant=lags[number],
                setpoint_range=_setpoint_range(
                    setting,
                    weights[number],
                    point,
                    abs(steady[number, number]) * spans(process)[columns[number]],
                ),
            )
    return [found[name] for name in process.controls]


def _setpoint_range(setting: Setting, weights: Floats, point: Floats, reach: float) -> tuple[float, float]:
    """Every scenario's optimal value, and a margin. `reach` is how far the control's whole range moves it."""
    optima = setting.optima
    quantities = setting.process.evaluate(optima.points, optima.scenarios.disturbances)[1][optima.found]
    values = np.nan_to_num(np.vstack([quantities, setting.process.at(point)[1]])) @ weights
    return float(values.min() - _MARGIN * reach), float(values.max() + _MARGIN * reach)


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


def _assignment(relative: Floats, wanted: dict[int, int]) -> list[int]:
    """The row for each column: relative gains near 1, and positive wherever that can be had."""
    costs = np.abs(np.log(np.abs(relative) + 1e-300)) + 20.0 * (relative < 0)
    for rank, (column, row) in enumerate(wanted.items()):
        costs[row, column] = -1e6 * (rank + 1)
    return linear_sum_assignment(costs.T)[1].tolist()
