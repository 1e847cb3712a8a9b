"""DRTO's moving horizon estimator: the NLP of one full window."""

import drto
from benchmarks.peers.tools.ours import CpuEffort, outcome_of
from drto.estimation.mhe import Window
from drto.estimation.records import Belief, Observation
from drto.estimation.system import system_of
from drto.solver.discrete import solve_on_mesh
from drto.solver.guess import TrajectoryGuess


class Solver:
    def __init__(self, window, task):
        self._window, self._case = window, drto.load(task["case"], task["overrides"])
        effort = CpuEffort()
        self._first = self._solved(window.start, TrajectoryGuess(), effort)
        self.not_building = effort.seconds["solve"]

    def _solved(self, mean, guess, effort):
        window, system, reflux = self._window, system_of(self._case), {"R": self._window.reflux}
        covariance = window.covariance()
        prior = Belief(
            time=0, names=system.model.states.names, mean=mean, covariance=covariance, inputs=reflux
        )
        observations = [
            Observation(time=scan, readings=dict(zip(self._case.measurements, row, strict=True)))
            for scan, row in enumerate(window.readings, 1)
        ]
        posed = Window(system, prior, observations, level=1.0)
        return solve_on_mesh(posed.problem(), posed.mesh(), self._case.solver, guess, effort)

    def solve(self, start, warm):
        effort = CpuEffort()
        return outcome_of(
            self._solved(start, self._first.warm_start() if warm else TrajectoryGuess(), effort), effort
        )

    def extras(self):
        return {"backend": self._first.outcome.backend}
