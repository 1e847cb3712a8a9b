"""What is measured: each task has DRTO's case, and the data from which a peer states the same problem."""

from pathlib import Path

import numpy as np

import drto
from benchmarks.peers.problems import ELEMENTS, TOLERANCE, Window
from drto.model.integrate import integrate
from drto.model.model import Model
from drto.model.start import steady_state
from drto.solver.statement import problem_of

ROOT = Path(__file__).parents[2]
MODELS, CASES = ROOT / "models" / "benchmarks", Path(__file__).parent / "cases"
COLUMNS = {
    "ode": MODELS / "column.toml",
    "dae": CASES / "column_dae.toml",
    "limited": CASES / "column_limited.toml",
}
FILES = {"williams_otto": "williams_otto_semibatch.toml", "catalyst_mixing": "catalyst_mixing.toml"}
NAMES = [
    *FILES,
    *(f"column-{form}-{n}" for form in ("ode", "dae") for n in (32, 128, 320, 1024)),
    *(f"column-limited-{n}" for n in (32, 320)),
    "column-window-128",
]


def task_of(name: str, elements: int = ELEMENTS, tolerance: float = TOLERANCE) -> dict:
    overrides: dict = {"solver": {"elements": elements, "adapt": "none", "detect_structure": False}}
    overrides["solver"]["nlp"] = {"tol": tolerance}
    task = {"elements": elements, "tolerance": tolerance, "overrides": overrides}
    if name in FILES:
        return task | {"problem": name, "data": {}, "case": str(MODELS / FILES[name])}
    _, form, size = name.split("-")
    overrides["model"] = {"parameters": {"n": int(size)}}
    model = problem_of(drto.load(COLUMNS["ode"], overrides)).stages[0].model
    if form == "window":
        return _window_task(task, model)
    start, end = (
        model.states.values.tolist(),
        steady_state(model.with_values({"R": 2.0})).states.values.tolist(),
    )
    q_ref = overrides["model"]["parameters"]["q_ref"] = 1.6 * end[0] / (1 + 0.6 * end[0])
    # Neither product may go all the way to where the cost would take it.
    top, bottom = 0.15 * start[0] + 0.85 * end[0], 0.3 * start[-1] + 0.7 * end[-1]
    if form == "limited":
        overrides["problem"] = {"constraints": {"top": {"lower": top}, "bottom": {"upper": bottom}}}
    data = {"form": form, "start": start, "q_ref": q_ref, "top": top, "bottom": bottom}
    return task | {"problem": "column", "data": data, "case": str(COLUMNS[form])}


def _window_task(task: dict, model: Model, scans: int = 10) -> dict:
    """Every eighth tray is read, after a step in the reflux."""
    trays = list(range(0, len(model.states), 8))
    truth = integrate(model.with_values({"R": Window.reflux}), np.arange(scans + 1.0)).states[1::2, trays]
    readings = np.random.default_rng(0).normal(truth, Window.sigma).tolist()
    task["overrides"] |= {
        "measurements": {f"tray{k}": {"of": f"x[{k + 1}]", "sigma": Window.sigma} for k in trays},
        "estimator": {"states": {"x": {"drift": Window.drift}}},
    }
    data = {"start": model.states.values.tolist(), "trays": trays, "readings": readings}
    return task | {"problem": "window", "data": data, "case": str(COLUMNS["ode"])}
