"""All loops' gains and reset times together, by differential evolution on the nonlinear closed loop."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import differential_evolution

from drto.errors import CaseError, SimulationError
from drto.model.compile import model_of
from drto.model.integrate import integrate
from drto.model.model import column
from drto.model.profile import Profile
from drto.records import Floats, finite_or_none
from drto.studies.design.closed_loop import closed_loop, loop_name
from drto.studies.design.dynamics import spans
from drto.studies.design.process import DesignError, Process
from drto.studies.design.records import Controller, Tuning
from drto.studies.design.setting import Setting
from drto.studies.design.staircase import levels_of, profiles_of

_REACH = np.log(10.0)  # each setting is sought within this factor of its first value
_MOVE_WEIGHT = 0.1
_LIMIT_WEIGHT = 1e3
_LIMIT_SLACK = 1e-3  # of a quantity's size
_SAMPLES = 40  # on each stair
MOST_SIMULATIONS = 50_000


class _Trial:
    """The closed loop on the staircase. Its cost is the mean error, and a tenth of the mean move.

    Errors are measured against their set-point's range, and moves against their control's.
    """

    def __init__(self, process: Process, loops: Sequence[Controller], point: Floats) -> None:
        self.tuned = [each for each in loops if each.gain is not None]
        hold = process.case.design.tuning.hold or 3 * max(each.time_constant or 0 for each in self.tuned)
        levels = levels_of(process)
        self._edges = hold * np.arange(len(levels) + 1)
        profiles = {name: Profile.of(each) for name, each in profiles_of(process, levels, hold).items()}
        model = model_of(closed_loop(process.case, loops))
        start = dict(zip(process.unknowns.names, point.tolist(), strict=True))
        self._model = model.with_values(start).following(profiles)
        self.names = [
            f"{loop_name(each.control)}.{key}" for each in self.tuned for key in ("gain", "reset_time")
        ]
        self.first = np.array([(each.gain, each.reset_time) for each in self.tuned], dtype=float).ravel()
        span = dict(zip(process.controls, spans(process), strict=True))
        # A loop that holds a limit cannot help crossing it, and a control's range is its loop's to keep.
        kept = {*process.controls, *(each.held.expression() for each in loops)}
        limits = [each for each in process.bounds if each.constraint and process.texts[each.row] not in kept]
        errors = (
            (model.expression(each.held.expression()) - each.held.setpoint) / np.ptp(each.setpoint_range or 1)
            for each in self.tuned
        )
        self._watched = column(
            [
                *errors,
                *(model.symbol(each.control) / span[each.control] for each in self.tuned),
                *(
                    (model.expression(process.texts[each.row]) - each.level)
                    / process.quantity_sizes[each.row]
                    * (-1 if each.side == "lower" else 1)
                    for each in limits
                    if each.side != "equals"
                ),
            ]
        )

    def run(self, logarithms: Floats) -> tuple[float, float]:
        """The cost, and by how much a limit is passed."""
        model = self._model.with_values(dict(zip(self.names, self.first * np.exp(logarithms), strict=True)))
        try:
            values = integrate(model, self._edges, samples=_SAMPLES, tolerance=1e-6).evaluate(self._watched)
        except SimulationError:
            return np.inf, np.inf
        errors, controls, excesses = np.split(values, [len(self.tuned), 2 * len(self.tuned)], axis=1)
        cost = (np.abs(errors).sum() + _MOVE_WEIGHT * np.abs(np.diff(controls, axis=0)).sum()) / len(values)
        return float(cost), float(max(excesses.max(initial=0) - _LIMIT_SLACK, 0))

    def penalized(self, logarithms: Floats) -> float:
        cost, excess = self.run(logarithms)
        return float(np.nan_to_num(cost + _LIMIT_WEIGHT * excess, nan=1e100, posinf=1e100))


def tuned(setting: Setting, loops: list[Controller], point: Floats) -> tuple[list[Controller], Tuning | None]:
    table = setting.process.case.design
    if all(each.gain is None for each in loops):
        setting.warnings.append("this structure holds only controls, so it has no loop to tune")
        return loops, None
    setting.need_disturbances()
    count = table.tuning.population * (table.tuning.generations + 1)
    if count > MOST_SIMULATIONS:
        cause = f"the search is too large: {count:,} simulations, and the limit is {MOST_SIMULATIONS:,}"
        raise CaseError(cause, ("design", "tuning"))
    trial = _Trial(setting.process, loops, point)
    size, generator = len(trial.names), np.random.default_rng(table.seed)
    population = generator.uniform(-_REACH, _REACH, (table.tuning.population, size))
    population[0] = 0
    result = differential_evolution(
        trial.penalized,
        [(-_REACH, _REACH)] * size,
        maxiter=table.tuning.generations,
        init=population,
        seed=generator,
        polish=False,
        callback=lambda intermediate_result: setting.progress(
            f"tuning: generation {intermediate_result.nit} of {table.tuning.generations}"
        ),
    )
    after, excess = trial.run(result.x)
    if not np.isfinite(after):
        raise DesignError("no tuning was found under which the plant can be integrated through the staircase")
    settings = dict(
        zip(
            [each.control for each in trial.tuned],
            (trial.first * np.exp(result.x)).reshape(-1, 2).tolist(),
            strict=True,
        )
    )
    loops = [
        each.model_copy(
            update=dict(zip(("gain", "reset_time"), settings.get(each.control, ()), strict=False))
        )
        for each in loops
    ]
    before = finite_or_none(trial.run(np.zeros(size))[0])
    return loops, Tuning(before=before, after=after, within_limits=excess == 0, simulations=result.nfev)
