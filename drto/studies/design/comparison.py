"""SOC or RTO? What each way of running the simulated plant earns, against how often disturbances come."""

import re
from collections.abc import Sequence

import casadi as ca
import numpy as np

from drto.case.case import Case
from drto.case.merge import Document
from drto.case.schema.design import Strategy
from drto.errors import CaseError, SimulationError
from drto.plant.simulator.plant import baseline
from drto.records import Floats, finite_or_none
from drto.service.backtest import backtest
from drto.studies.design.closed_loop import closed_loop
from drto.studies.design.dynamics import Dynamics
from drto.studies.design.process import Process
from drto.studies.design.records import Comparison, Controller
from drto.studies.design.scenarios import Scenarios
from drto.studies.design.setting import Setting
from drto.studies.design.staircase import at_rest, levels_of, profiles_of

_HOLDS = np.array([1, 3, 10, 30])  # times the slowest time constant
_SIGMA = 1e-3  # of a size, for the instruments of a case that names none
_QUICK_ESTIMATOR = {"method": "cekf", "steadiness": {"window": 10}}  # enough where every state is read
_OPTIMIZERS: tuple[Strategy, ...] = ("steady", "dynamic")
MOST_SCANS = 200_000


def compared(setting: Setting, loops: Sequence[Controller]) -> Comparison:
    process, table, point = setting.process, setting.process.case.design.comparison, setting.operation.point
    setting.need_disturbances()
    if not process.model.states:
        raise CaseError(
            "the model has no dynamics, so it cannot matter how often disturbances come", ("model",)
        )
    slowest, levels = Dynamics.at(process, point).slowest, levels_of(process)
    holds = np.unique(table.holds or slowest * _HOLDS)
    strategies = list(dict.fromkeys(table.strategies))
    unit = _unit(process, point, slowest)
    scans = (
        sum(each in _OPTIMIZERS for each in strategies) * holds.sum() * len(levels) / (unit.loop.scan or 1)
    )
    if scans > MOST_SCANS:
        raise CaseError(
            f"the backtests would take {scans:,.0f} scans, and the limit is {MOST_SCANS:,}; "
            "use fewer or shorter holds, or a longer loop.scan",
            ("design", "comparison"),
        )
    closed = closed_loop(unit, loops) if "soc" in strategies else unit
    runs = [
        (strategy, _on_staircase(process, closed if strategy == "soc" else unit, strategy, levels, hold))
        for strategy in strategies
        for hold in holds.tolist()
    ]
    results = setting.spread("backtests", _realized, runs, here=not scans)
    objectives, violations = np.array(results).reshape(len(strategies), len(holds), 2).transpose(2, 0, 1)
    objectives *= [_to_average(process, point, hold * len(levels)) for hold in holds]
    for (strategy, _), objective, hold in zip(
        runs, objectives.ravel(), np.tile(holds, len(strategies)), strict=True
    ):
        if np.isnan(objective):
            setting.warnings.append(
                f"the plant could not be integrated under '{strategy}' with holds of {hold:g}"
            )
    curves, sign = dict(zip(strategies, objectives, strict=True)), process.problem.sign
    stairs = Scenarios(levels, np.ones(len(levels)), np.zeros((len(levels), len(process.names))))
    return Comparison(
        holds=holds,
        objectives=curves,
        violations=dict(zip(strategies, violations, strict=True)),
        steady_limit=finite_or_none(sign * setting.optimize(stairs).costs.mean()),
        crossovers={
            each: crossover(holds, sign * (curves["soc"] - curves[each]))
            for each in _OPTIMIZERS
            if {each, "soc"} <= curves.keys()
        },
    )


def crossover(holds: Floats, lead: Floats) -> float | None:
    """The hold from which the lead stays positive: the first, if it always is, and None if not at the last."""
    behind = np.flatnonzero(~(lead > 0))
    if not len(behind):
        return float(holds[0])
    last = behind[-1]
    if last == len(holds) - 1:
        return None
    return finite_or_none(np.interp(0, lead[last : last + 2], holds[last : last + 2]))


def _unit(process: Process, point: Floats, slowest: float) -> Case:
    """The case at its nominal optimum, in closed mode, and tied to nothing but the simulator."""
    case, problem = process.case, process.case.problem
    start = dict(zip(process.controls, point[process.control_columns].tolist(), strict=True))
    changes: Document = {
        "plant": None,
        "outputs": None,
        "setpoints": None,
        "simulator": {"profiles": None, "faults": None, "dcs": None, "mpc": None},
        "loop": {"mode": "closed", "scan": case.loop.scan or slowest / 4},
        "problem": {"horizon": 3 * slowest} if problem.horizon is None else {},
    }
    direction = "maximize" if problem.maximize else "minimize"
    if (text := getattr(problem, direction)) and not re.search(r"\bintegral\s*\(", text):
        rate = re.sub(r"\bfinal\s*\(", "(", text)
        changes["problem"][direction] = f"integral({rate}) / duration"
    # The steps come unannounced.
    start |= {
        name: each for name, each in process.disturbances.by_name().items() if name in process.model.forecasts
    }
    unit = at_rest(case, start).merged(changes)
    return unit if case.measurements else unit.merged(_ideal_instruments(process))


def _ideal_instruments(process: Process) -> Document:
    """Every state and disturbance is read closely. A parameter can be read only as an input."""
    sizes = dict(zip(process.model.states.names, process.sizes, strict=False))
    sizes |= {name: high - low for name, (low, high) in process.case.design.disturbances.items()}
    moved = {
        name: each
        for name, each in process.disturbances.by_name().items()
        if name in process.case.model.parameters
    }
    return {
        "model": {"parameters": dict.fromkeys(moved), "inputs": moved},
        "estimator": {} if "estimator" in process.case.document else _QUICK_ESTIMATOR,
        "measurements": {name: {"sigma": _SIGMA * size} for name, size in sizes.items() if name[0] != "$"},
    }


def _on_staircase(process: Process, case: Case, strategy: Strategy, levels: Floats, hold: float) -> Case:
    loop = {"strategy": strategy} if strategy in _OPTIMIZERS else {"strategy": "dynamic", "scan": hold / 8}
    scenario = {"duration": hold * len(levels), "profiles": profiles_of(process, levels, hold)}
    return case.merged({"simulator": scenario, "loop": loop})


def _realized(_: Process, run: tuple[Strategy, Case]) -> tuple[float, float]:
    """The true plant's objective, and its worst violation."""
    strategy, case = run
    try:
        result = backtest(case) if strategy in _OPTIMIZERS else baseline(case)
    except SimulationError:
        return np.nan, np.nan
    worst = max((each.worst_violation for each in result.constraints.values()), default=0.0)
    return np.nan if result.objective is None else result.objective, worst


def _to_average(process: Process, point: Floats, duration: float) -> float:
    """A total over the run, such as `integral(profit)`, is brought to the length of the case's horizon."""
    problem, model = (
        process.problem,
        process.model.with_values(dict(zip(process.unknowns.names, point, strict=True))),
    )
    usual, long = (
        model.evaluate(ca.substitute(problem.objective, problem.duration, ca.SX(each)))[0]
        for each in (problem.stages[0].duration.start, duration)
    )
    return float(usual / long) if long else 1.0
