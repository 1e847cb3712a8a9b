"""What a user waits for, in CPU seconds: `python -m benchmarks.whole_path [command] [accuracy] [estimator]`."""

import json
import os
import statistics
import subprocess
import sys

import numpy as np

import drto
from benchmarks.peers.measure import cpu
from benchmarks.peers.running import ONE_THREAD, TOOLS, measured, python_of
from benchmarks.peers.tasks import ROOT, task_of
from drto.estimation.estimate import estimate
from drto.estimation.records import Observation
from drto.estimation.tracker import Tracker
from drto.model.integrate import integrate
from drto.solver.statement import problem_of

RUNS = 3


def command() -> None:
    """`drto solve` on the column of 320 states, from the start of Python to the last line of JSON."""
    task = task_of("column-ode-320")
    own = [
        f"model.parameters.{name}={value}" for name, value in task["overrides"]["model"]["parameters"].items()
    ]
    start = [sys.executable, "-c", "from drto.cli import main; main()", "solve", task["case"], "--json"]
    for name, settings in (
        ("fixed mesh", ["solver.adapt=none", "solver.detect_structure=false"]),
        ("refined", []),
    ):
        changes, seconds = [word for each in own + settings for word in ("--set", each)], []
        for _ in range(RUNS):
            before = cpu()
            answer = json.loads(subprocess.run([*start, *changes], capture_output=True, check=True).stdout)
            seconds.append(cpu() - before)
        outcome = (
            f"objective {answer['objective']:.8g}, estimated error {answer['accuracy']['estimated_error']}"
        )
        print(f"command, {name}: {statistics.median(seconds):.2f} s, {outcome}", flush=True)
    for tool in ("do-mpc", "rockit", "casadi"):
        figures = measured(TOOLS[tool], task)
        print(
            f"{tool}'s bare solve on the fixed mesh:",
            figures.get("note") or f"{figures['cold']:.2f} s",
            flush=True,
        )


def accuracy() -> None:
    """Catalyst mixing to 1e-6. The tools take turns, so that they meet the same machine."""
    file = task_of("catalyst_mixing")["case"]
    pythons = {tool: python_of(TOOLS[tool].environment) for tool in ("drto", "do-mpc")}
    runs: dict[str, list[dict]] = {tool: [] for tool, python in pythons.items() if python}
    for _ in range(3 * RUNS):
        for tool, own in runs.items():
            words = [str(pythons[tool]), "-m", "benchmarks.peers.accuracy", tool, file]
            ran = subprocess.run(
                words, capture_output=True, check=True, cwd=ROOT, env=os.environ | ONE_THREAD
            )
            own.append(json.loads(ran.stdout.splitlines()[-1]))
    for tool, own in runs.items():
        medians = (f"{name} {statistics.median(each[name] for each in own):.3g}" for name in own[0])
        print(f"catalyst mixing, {tool}:", ", ".join(medians), flush=True)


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
