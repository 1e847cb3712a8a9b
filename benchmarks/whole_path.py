"""What a user waits for, in CPU seconds: `python -m benchmarks.whole_path [command] [accuracy] [estimator]`."""

import json
import statistics
import subprocess
import sys

import numpy as np

import drto
from benchmarks.peers.measure import cpu
from benchmarks.peers.tasks import task_of
from drto.estimation.estimate import estimate
from drto.estimation.records import Observation
from drto.estimation.tracker import Tracker
from drto.model.integrate import integrate
from drto.solver.solve import solve_case
from drto.solver.statement import problem_of

CATALYST_OPTIMUM = -0.04805568586


def command() -> None:
    """`drto solve` on the column of 320 states, from the start of Python to the last line of JSON."""
    task = task_of("column-ode-320")
    own = [
        f"model.parameters.{name}={value}" for name, value in task["overrides"]["model"]["parameters"].items()
    ]
    for name, settings in (
        ("fixed mesh", ["solver.adapt=none", "solver.detect_structure=false"]),
        ("refined", []),
    ):
        changes = [word for each in own + settings for word in ("--set", each)]
        before = cpu()
        ran = subprocess.run(
            [
                sys.executable,
                "-c",
                "from drto.cli import main; main()",
                "solve",
                task["case"],
                "--json",
                *changes,
            ],
            capture_output=True,
            check=True,
        )
        seconds, answer = cpu() - before, json.loads(ran.stdout)
        print(f"command, {name}: {seconds:.2f} s, objective {answer['objective']:.8g}, {answer['accuracy']}")


def accuracy() -> None:
    """Catalyst mixing with the default settings, verification included. The first solve builds the solvers."""
    case = drto.load(task_of("catalyst_mixing")["case"])
    problem_of(case)
    for name in ("first", "repeated"):
        before = cpu()
        solution = solve_case(case)
        seconds, error = cpu() - before, abs(solution.objective / CATALYST_OPTIMUM - 1)
        print(f"catalyst mixing, {name}: {seconds:.3f} s, relative error {error:.1e}, {solution.timing}")


def estimator(scans: int = 14) -> None:
    """MHE on the column of 128 states, with every eighth tray read, after a step in the reflux."""
    task, trays = task_of("column-ode-128"), range(0, 128, 8)
    sensors = {f"tray{k}": {"of": f"x[{k + 1}]", "sigma": 0.002} for k in trays}
    case = drto.load(task["case"], task["overrides"] | {"measurements": sensors})
    model = problem_of(case).stages[0].model.with_values({"R": 2.5})
    truth = integrate(model, np.arange(scans + 1.0)).states[1::2]
    tracker, draws, seconds = Tracker(), np.random.default_rng(0), []
    for scan, states in enumerate(truth):
        readings = {f"tray{k}": states[k] + 0.002 * draws.normal() for k in trays}
        observation = Observation(time=scan + 1.0, readings=readings, inputs={"R": 2.5}, applied={"R": 2.5})
        before = cpu()
        tracker = tracker.observed(case, observation)
        if scan + 1 < case.estimator.window:
            continue
        request = tracker.request()
        result = estimate(case, request)
        tracker = tracker.finished(request, result)
        seconds.append(cpu() - before)
    error = np.abs([result.estimate.values[name] for name in model.states.names] - truth[-1]).max()
    full = statistics.median(seconds[2:])
    print(f"MHE step with a full window: {full:.2f} s, {result.status}, largest error {error:.1e}")


if __name__ == "__main__":
    for each in (command, accuracy, estimator):
        if each.__name__ in sys.argv or len(sys.argv) == 1:
            each()
