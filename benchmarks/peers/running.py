"""The tools, their environments, and one run of one of them in a process of its own."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.peers.tasks import ROOT


@dataclass(frozen=True)
class Tool:
    module: str
    environment: str | None
    window_module: str | None = None  # for estimation
    algebraic: bool = True  # whether its module states a DAE


TOOLS = {
    "drto": Tool("ours", None, "ours_window"),
    "do-mpc": Tool("dompc", "mpc", "dompc_window"),
    "rockit": Tool("rockit_meco", "mpc"),
    "casadi": Tool("casadi_by_hand", "mpc", "casadi_window"),
    "acados": Tool("acados_irk", "acados", algebraic=False),
    "pyomo": Tool("pyomo_dae", "other", algebraic=False),
    "gekko": Tool("gekko_local", "other", algebraic=False),
}
# Each environment's Python and packages. The wheel of acados is a third party's, and for one Python only.
ENVIRONMENTS = {
    "mpc": (sys.executable, ["do-mpc", "rockit-meco"]),
    "other": (sys.executable, ["gekko", "pyomo", "pyomo-pounce", "scipy"]),
    "acados": ("python3.12", ["comma-deps-acados", "scipy"]),
}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
MOST_SECONDS = 120  # for its imports, its build, and its cold and warm solves together
FOLDER = Path.home() / ".cache" / "drto-peers"
STOPPED = f"stopped at {MOST_SECONDS} s"


def module_for(tool: Tool, task: dict) -> str | None:
    if task["problem"] == "window":
        return tool.window_module
    return tool.module if tool.algebraic or task["data"].get("form") != "dae" else None


def python_of(environment: str | None) -> str | None:
    """Installs the environment on first need. None if that fails."""
    if environment is None:
        return sys.executable
    (base, packages), python = ENVIRONMENTS[environment], FOLDER / environment / "bin" / "python"
    if not python.exists():
        try:
            subprocess.run([base, "-m", "venv", FOLDER / environment], check=True)
            subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
        except (OSError, subprocess.CalledProcessError):
            shutil.rmtree(FOLDER / environment, ignore_errors=True)
            return None
    return str(python)


def measured(tool: Tool, task: dict) -> dict:
    """The figures that the tool got to, and a `note` if it did not get to all."""
    if (python := python_of(tool.environment)) is None:
        return {"note": "does not install"}
    with tempfile.TemporaryDirectory() as scratch:
        process = subprocess.Popen(
            [python, "-m", "benchmarks.peers.measure", str(module_for(tool, task))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            cwd=scratch,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": str(ROOT)},
        )
        try:
            output, errors = process.communicate(json.dumps(task), MOST_SECONDS)
        except subprocess.TimeoutExpired:
            for each in [*psutil.Process(process.pid).children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    each.kill()
            output, errors = process.communicate()
    lines = (json.loads(line) for line in output.splitlines() if line.startswith("{"))
    figures = {name: value for line in lines for name, value in line.items()}
    if process.returncode == -signal.SIGKILL:
        figures["note"] = STOPPED
    elif process.returncode:
        figures["note"] = f"failed: {(errors.strip().splitlines() or ['it crashed'])[-1][:200]}"
    return figures
