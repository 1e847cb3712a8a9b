"""The public verbs. Each gives the record that its command prints with `--json`.

A verb imports what it needs when it is called, so that a script which only solves loads no server.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from drto.case.case import Case
from drto.case.files import load_case

if TYPE_CHECKING:
    from drto.case.findings import Check
    from drto.estimation.calibration import Calibration
    from drto.model.trajectory import Trajectory
    from drto.plant.history.options import HistoryOptions
    from drto.service.backtest import Backtest
    from drto.solver.solution import Solution
    from drto.studies.design.records import Design
    from drto.studies.diagnosis.records import Diagnosis
    from drto.studies.history.estimation import EstimatedHistory
    from drto.studies.history.reconciliation import ReconciledHistory
    from drto.studies.history.steadiness import SteadyPeriods
    from drto.studies.replay import Replayed
    from drto.studies.sweep.records import Sweep

File = str | os.PathLike[str]


def load(path: File, overrides: Mapping[str, Any] | None = None) -> Case:
    """Read a case file, and merge a nested dict of `overrides` over it. None removes a key."""
    return load_case(path, overrides or {})


def check(case: Case, *, plant: bool = False) -> Check:
    """Structure, units and start. With `plant`, also each tag on the plant's server."""
    from drto.studies.check import check

    return check(case, plant=plant)


def simulate(case: Case, *, duration: float | str | None = None) -> Trajectory:
    """Integrate the model, by default over the problem's horizon."""
    from drto.studies.simulation import simulate

    return simulate(case, duration=duration)


def solve(case: Case, *, steady: bool = False, cluster: str | None = None) -> Solution:
    """Optimize the case. A solve that fails returns its status. `cluster` is a Dask scheduler's address."""
    from drto.solver.solve import solve_case

    return solve_case(case, steady=steady, cluster=cluster)


def diagnose(case: Case, *, steady: bool = False, depth: int = 2, stop_at: int | None = None) -> Diagnosis:
    """Depth 1 gives the verdict, 2 the problem's figures too, and 3 the iterations, up to `stop_at`."""
    from drto.studies.diagnosis.diagnose import diagnose

    return diagnose(case, steady=steady, depth=depth, stop_at=stop_at)


def replay(
    run: int | File,
    overrides: Mapping[str, Any] | None = None,
    *,
    database: str = "drto.db",
    simulate: bool = False,
) -> Replayed:
    """Repeat a run, given by its bundle or by its number in the database."""
    from drto.studies.replay import find_run, replay

    return replay(find_run(str(run), database), *([overrides] if overrides else []), simulate=simulate)


def sweep(
    *cases: Case,
    vary: Mapping[str, Sequence[Any]] | None = None,
    overrides: Sequence[Mapping[str, Any]] = (),
    sample: Mapping[str, str] | None = None,
    samples: int = 100,
    seed: int = 0,
    hold: bool = False,
    compare: Mapping[str, Sequence[Any]] | None = None,
    pareto: str | None = None,
    points: int = 21,
    steady: bool = False,
    jobs: int | None = None,
    cluster: str | None = None,
    resume: File | None = None,
) -> Sweep:
    """Case studies, Monte Carlo, comparisons of settings and Pareto fronts. The keywords are the command's flags."""
    from drto.studies.sweep.sweep import sweep

    return sweep(
        *cases,
        vary=vary,
        overrides=overrides,
        sample=sample,
        samples=samples,
        seed=seed,
        hold=hold,
        compare=compare,
        pareto=pareto,
        points=points,
        steady=steady,
        jobs=jobs,
        cluster=cluster,
        resume=resume,
    )


def design(
    case: Case,
    *,
    method: str | None = None,
    size: int | None = None,
    loops: bool = False,
    structure: int | None = None,
    tune: bool = False,
    compare: bool = False,
    cluster: str | None = None,
) -> Design:
    """Rank control structures. `loops` adds PI loops to one of them, and `compare` sets those against RTO."""
    from drto.studies.design.study import design

    return design(
        case,
        method=method,
        size=size,
        loops=loops,
        structure=structure,
        tune=tune,
        compare=compare,
        cluster=cluster,
    )


def backtest(
    case: Case, data: File | None = None, *, database: str | None = None, **history: Any
) -> Backtest:
    """The loop against the simulator, or over a history file. With `database`, its log is kept."""
    from drto.service.backtest import backtest

    return backtest(case, data, history=_reading(history), database=database)


def steadiness(data: File, **history: Any) -> SteadyPeriods:
    """The steady periods of each column. The keywords, such as `timezone`, say how to read the file."""
    from drto.studies.history.steadiness import steady_periods

    return steady_periods(Path(data), None, _reading(history))


def reconcile(case: Case, data: File, **history: Any) -> ReconciledHistory:
    """Steady reconciliation, row by row."""
    from drto.studies.history.reconciliation import reconcile_history

    return reconcile_history(case, Path(data), _reading(history))


def estimate(case: Case, data: File, **history: Any) -> EstimatedHistory:
    """The estimate as it stood at each row."""
    from drto.studies.history.estimation import estimate_history

    return estimate_history(case, Path(data), _reading(history))


def calibrate(case: Case, *data: File, steady: bool = False, **history: Any) -> Calibration:
    """Fit `estimator.parameters`. With `steady`, each row is a steady state."""
    from drto.studies.history.calibration import calibrate_histories

    return calibrate_histories(case, [Path(each) for each in data], _reading(history), steady=steady)


def _reading(keywords: Mapping[str, Any]) -> HistoryOptions:
    from drto.plant.history.options import HistoryOptions

    return HistoryOptions(**keywords)
