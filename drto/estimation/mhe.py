"""Moving horizon estimation, as a problem for the one solver.

The process noise of a scan is a jump w at its end, as in the Kalman filter. The solver's states are continuous,
so each is the true state plus w times the share of the scan that has passed: at every scan the two agree.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import casadi as ca
import numpy as np

from drto.case.schema.solver import SolverTable
from drto.errors import SimulationError
from drto.estimation.kalman import Transition, correct, whitening
from drto.estimation.records import Belief, Observation
from drto.estimation.slopes import Points
from drto.estimation.system import System
from drto.model.integrate import with_marks
from drto.model.model import Model, Variables, column
from drto.model.profile import Profile
from drto.model.trajectory import Trajectory
from drto.records import Floats
from drto.solver.discrete import Discrete, solve_on_mesh
from drto.solver.mesh import Element, Mesh, Piece
from drto.solver.problem import Control, Decision, Penalty, Problem, Stage
from drto.solver.scheme import radau
from drto.solver.solution import WarmStart

SMALL = 400  # unknowns; up to here a higher degree costs next to nothing
_SETTINGS = SolverTable()


@dataclass(frozen=True, eq=False)
class Smoothed:
    beliefs: list[Belief]  # after each observation
    surprise: float  # of the last
    trajectory: Trajectory


class _Form:
    """The symbols of the problem, which do not change from scan to scan."""

    def __init__(self, system: System) -> None:
        model = system.model
        states, inputs = model.states, model.inputs
        noisy = [inputs.names[row] for row in system.noisy_inputs]
        drifting = [states.names[row] for row in system.drifting]
        self.noise = _hidden("noise", drifting) + _hidden("error", noisy)
        self.drifts, self.sigmas = _hidden("drift", drifting), _hidden("sigma", noisy)
        clock = Variables.new({"$phase": 0.0, "$rate": 0.0})
        jumps, errors = ca.SX.zeros(len(states)), ca.SX.zeros(len(inputs))
        for position, row in enumerate(system.drifting.tolist()):
            jumps[row] = self.drifts.symbols[position] * self.noise.symbols[position]
        for position, row in enumerate(system.noisy_inputs.tolist()):
            errors[row] = self.sigmas.symbols[position] * self.noise.symbols[len(drifting) + position]
        time, parameters = model.time, model.parameters.symbols
        derivatives, residuals = model.function(model.derivatives, model.residuals)(
            time,
            states.symbols - jumps * clock.symbols[0],
            model.algebraics.symbols,
            inputs.symbols + errors,
            parameters,
        )
        # A reading is taken after the jump, and under the inputs of its own scan. Algebraic variables that
        # are read have twins which are solved for there.
        self.later = _hidden("later", inputs.names)
        read = bool(model.algebraics) and ca.depends_on(system.outputs, model.algebraics.symbols)
        twinned = model.algebraics if read else model.algebraics.select([])
        named = _hidden("later", twinned.names)
        self.twins = replace(twinned, names=named.names, symbols=named.symbols)
        algebraics = self.twins.symbols if read else model.algebraics.symbols
        outputs, twin_residuals = model.function(system.outputs, model.residuals)(
            time, states.symbols, algebraics, self.later.symbols, parameters
        )
        self.model = replace(
            model,
            states=replace(states, nominal=system.sizes),
            algebraics=model.algebraics + self.twins,
            inputs=inputs
            + self.noise
            + self.sigmas
            + clock
            + (self.later if read else self.later.select([])),
            parameters=model.parameters + self.drifts,
            derivatives=derivatives + jumps * clock.symbols[1],
            residuals=column([residuals, *[twin_residuals] * read]),
            definitions={},
            lines=model.lines + model.lines[len(states) :] * read,
        )
        readings, weights = (ca.SX.sym(name, len(system.sensors)) for name in ("reading", "weight"))
        self.misfit = ca.sumsqr(weights * (outputs - readings)) + ca.sumsqr(self.noise.symbols)
        self.misfit_symbols = column([readings, weights, *[self.later.symbols] * (not read)])
        self.upper = np.triu_indices(len(states))
        mean, entries = ca.SX.sym("mean", len(states)), ca.SX.sym("information", len(self.upper[0]))
        # The upper triangle, row by row, is the lower one in CasADi's order.
        triangle = ca.SX(ca.Sparsity.lower(len(states)), entries)
        self.arrival = ca.dot(states.symbols - mean, triangle @ (states.symbols - mean))
        self.arrival_symbols = column([mean, entries])


def _hidden(kind: str, names: Sequence[str]) -> Variables:
    fresh = Variables.new({f"${kind}({name})": 0.0 for name in names})
    return replace(fresh, nominal=np.ones(len(names)))


_form_of = lru_cache(maxsize=16)(_Form)


def smooth(
    system: System, prior: Belief, observations: Sequence[Observation], level: float, guess: Trajectory | None
) -> Smoothed:
    window = Window(system, prior, observations, level)
    problem, mesh = window.problem(), window.mesh()
    guess = guess.shifted(prior.time) if guess else Trajectory(time=[0.0], trajectories={})
    calm = dict.fromkeys(window.form.noise.names, np.zeros(len(guess.time)))
    warm = WarmStart(
        mesh=mesh,
        trajectory=Trajectory(time=guess.time, trajectories=guess.trajectories | calm),
        plan={},
        parameters={},
        row_multipliers=[],
        bound_multipliers=[],
    )
    for start in (warm, None):
        discrete = solve_on_mesh(problem, mesh, _SETTINGS, start)
        if discrete.solved:
            return window.filtered(discrete)
    raise SimulationError(f"the estimator did not converge ({discrete.outcome.message})")


class Window:
    """Arrays have a row for each observation, or for the interval that leads to it."""

    def __init__(
        self, system: System, prior: Belief, observations: Sequence[Observation], level: float
    ) -> None:
        self.system, self.prior, self.form = system, prior, _form_of(system)
        self.times = np.array([prior.time, *(each.time for each in observations)])
        self.edges = self.times - prior.time
        self.during: list[dict[str, float]] = []
        self.after: list[dict[str, float]] = []
        for each in observations:
            during, after = system.inputs_through(self.after[-1] if self.after else prior.inputs, each)
            self.during.append(during)
            self.after.append(after)
        self.inputs = np.array(list(map(system.input_values, self.after, self.times[1:])))
        self.input_sigmas = np.array(list(map(system.input_sigmas, self.during, [None, *observations[:-1]])))
        self.drifts = system.drifts(prior.mean, level)
        self.start = system.at(prior)
        self.readings, sigmas = np.array([system.read(each) for each in observations]).transpose(1, 0, 2)
        through = system.readings.at(Points.of(self.start, prior.time)).by_inputs[0][:, system.noisy_inputs]
        now = np.array(list(map(system.input_sigmas, self.after, observations)))
        self.sigmas = np.sqrt(sigmas**2 + now**2 @ through.T**2)

    def _model(self) -> Model:
        system, form, edges = self.system, self.form, self.edges
        inputs = system.model.inputs
        held = np.array(list(map(system.input_values, self.during, self.times)))
        told = [name for name in inputs.names if name in self.during[-1]]
        forecasts = dict(system.model.shifted(self.prior.time).forecasts)
        forecasts |= {name: Profile.held(edges, held[:, inputs.positions[name]]) for name in told}
        for names, table in ((form.sigmas.names, self.input_sigmas), (form.later.names, self.inputs)):
            forecasts |= {
                name: Profile.held(edges, values)
                for name, values in zip(names, table.T, strict=True)
                if name in form.model.inputs
            }
        forecasts["$phase"] = Profile(edges=edges, coefficients=np.tile([0.0, 1.0], (len(held), 1)))
        forecasts["$rate"] = Profile.held(edges, 1 / np.diff(edges))
        values = self.start.states.by_name() | self.start.algebraics.by_name()
        values |= zip(form.twins.names, self.start.algebraics.values, strict=False)
        values |= zip(form.drifts.names, self.drifts[system.drifting], strict=True)
        model = form.model.with_values(values)
        sizes = np.maximum(system.sizes, np.abs(self.start.states.values))
        return replace(model, states=replace(model.states, nominal=sizes), forecasts=forecasts)

    def problem(self) -> Problem:
        form, model = self.form, self._model()
        root = whitening(self.prior.covariance, self.system.sizes)
        information = root.T @ root
        triangle = (2 * information - np.diag(np.diag(information)))[form.upper]
        arrival = np.concatenate([self.prior.mean, triangle])[None]
        weights = np.where(np.isfinite(self.readings), 1 / self.sigmas, 0.0)
        data = np.hstack([np.nan_to_num(self.readings), weights, *[self.inputs] * (not form.twins)])
        penalties = (
            Penalty(form.arrival, form.arrival_symbols, self.edges[:1], arrival),
            Penalty(form.misfit, form.misfit_symbols, self.edges[1:], data),
        )
        controls = dict.fromkeys(form.noise.names, Control(start=0.0))
        stage = Stage("window", model, Decision.fixed(self.edges[-1]), controls, penalties=penalties)
        return Problem((stage,), free_states=frozenset(model.states.names))

    def mesh(self) -> Mesh:
        """An element for each scan, or as many as the model's modes need, of the least degree that is exact."""
        system, lengths = self.system, np.diff(self.edges)
        slopes = system.rates.at(Points.of(self.start, self.prior.time)).by_states[0]
        modes = np.linalg.eigvals(slopes) * lengths.max()
        parts = next((n for n in (1, 2, 4, 8) if _error(modes / n, 3, n) < 0.03), 16)
        counts = np.ceil(parts * lengths / lengths.max() - 1e-6).astype(int)
        width = counts.sum() * (len(self.form.model.states) + len(self.form.model.algebraics))
        degree = 3
        while degree < 9 and (degree + 1) * width <= SMALL and _error(modes / parts, degree, parts) > 1e-10:
            degree += 1
        foreseen = [each for name, each in system.model.forecasts.items() if name not in self.during[-1]]
        corners = np.concatenate([[], *(each.corners() for each in foreseen)]) - self.prior.time
        first, rest = (dict.fromkeys(self.form.noise.names, Piece(0, link)) for link in ("jump", "same"))
        spans = zip(pairwise(self.edges.tolist()), np.maximum(counts, 1).tolist(), strict=True)
        inner = [
            start + (end - start) * part / count for (start, end), count in spans for part in range(1, count)
        ]
        edges = with_marks(self.edges, np.append(inner, corners))
        return tuple(
            Element(0, start, end, degree, first if opens else rest, "fixed")
            for (start, end), opens in zip(pairwise(edges.tolist()), np.isin(edges, self.edges), strict=False)
        )

    def filtered(self, discrete: Discrete) -> Smoothed:
        """The Kalman filter, linearized along the solution, gives the covariances and the next arrival cost."""
        system, form, layout = self.system, self.form, discrete.layout
        own, model, count = len(system.model.algebraics), system.model, len(self.edges)
        places = layout.locate(0, np.append(self.edges, self.edges[:-1] + np.diff(self.edges) / 2))
        time, states, algebraics, inputs = discrete.sample(places)
        noise = inputs[count:, len(model.inputs) :][:, : len(form.noise)]
        jumps = np.zeros_like(states[count:])
        jumps[:, system.drifting] = noise[:, : len(form.drifts)] * self.drifts[system.drifting]
        errors = noise[:, len(form.drifts) :] * self.input_sigmas
        middles = Points(
            time[count:],
            states[count:] - jumps / 2,
            algebraics[count:, :own],
            inputs[count:, : len(model.inputs)],
        )
        states, algebraics = states[:count], algebraics[:count, own * bool(form.twins) :]
        rates = system.rates.at(middles)
        read = system.readings.at(Points(self.times[1:], states[1:], algebraics[1:], self.inputs))
        mean, covariance, beliefs = self.prior.mean, self.prior.covariance, []
        for row, length in enumerate(np.diff(self.edges)):
            by_inputs = rates.by_inputs[row][:, system.noisy_inputs]
            move = Transition.over(length, rates.by_states[row], by_inputs, system.sizes)
            gap = move.states @ (mean - states[row]) - jumps[row] - move.inputs @ errors[row]
            innovations = self.readings[row] - read.values[row] - read.by_states[row] @ gap
            covariance = move.spread(covariance, self.drifts, self.input_sigmas[row])
            step, covariance, surprise = correct(
                covariance, read.by_states[row], innovations, self.sigmas[row]
            )
            mean = states[row + 1] + gap + step
            beliefs.append(
                Belief(
                    time=self.times[row + 1],
                    names=self.prior.names,
                    mean=mean,
                    covariance=covariance,
                    algebraics=dict(zip(model.algebraics.names, algebraics[row + 1].tolist(), strict=True)),
                    inputs=self.after[row],
                )
            )
        columns = dict(
            zip(model.states.names + model.algebraics.names, np.c_[states, algebraics].T, strict=True)
        )
        columns |= zip(form.twins.names, algebraics.T, strict=False)
        return Smoothed(beliefs, surprise, Trajectory(time=self.times, trajectories=columns))


def _error(modes: Floats, degree: int, steps: int) -> float:
    """Of collocation on these modes, each an eigenvalue times the element's length, after so many elements."""
    slopes = radau(degree).differentiation[1:]
    matrices = slopes[:, 1:] - modes[:, None, None] * np.eye(degree)
    with np.errstate(all="ignore"):
        growth = np.linalg.solve(matrices, -slopes[None, :, :1])[:, -1, 0]
        exact = np.exp(steps * modes)
        return float(np.max(np.abs(growth**steps - exact) / np.maximum(np.abs(exact), 1), initial=0))
