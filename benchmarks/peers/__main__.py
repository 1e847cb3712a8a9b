"""Runs each tool on each task, one process at a time, and prints a table in Markdown."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.peers.measure import MOST_SECONDS
from benchmarks.peers.problems import ELEMENTS, TOLERANCE
from benchmarks.peers.tasks import NAMES, ROOT, task_of

# A tool's module, and the environment that it runs in.
TOOLS = {
    "drto": ("ours", None),
    "do-mpc": ("dompc", "mpc"),
    "rockit": ("rockit_meco", "mpc"),
    "casadi": ("casadi_by_hand", "mpc"),
    "pyomo": ("pyomo_dae", "other"),
    "gekko": ("gekko_local", "other"),
}
PACKAGES = {"mpc": ["do-mpc", "rockit-meco"], "other": ["gekko", "pyomo", "pyomo-pounce", "scipy"]}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")


def python_of(environment: str | None, folder: Path) -> str | None:
    """Installs the environment on first need. None if that fails."""
    if environment is None:
        return sys.executable
    python = folder / environment / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", folder / environment], check=True)
        if subprocess.run([python, "-m", "pip", "install", "--quiet", *PACKAGES[environment]]).returncode:
            python.unlink()
            return None
    return str(python)


def measured(tool: str, task: dict, folder: Path) -> dict:
    module, environment = TOOLS[tool]
    if (python := python_of(environment, folder)) is None:
        return {"note": "does not install"}
    with tempfile.TemporaryDirectory() as scratch:
        ran = subprocess.run(
            [python, "-m", "benchmarks.peers.measure", module],
            input=json.dumps(task),
            capture_output=True,
            text=True,
            cwd=scratch,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": str(ROOT)},
        )
    lines = (json.loads(line) for line in ran.stdout.splitlines() if line.startswith("{"))
    figures = {name: value for line in lines for name, value in line.items()}
    if ran.returncode < 0:
        figures["note"] = f"stopped at {MOST_SECONDS} s, or out of memory"
    elif ran.returncode:
        figures["note"] = f"failed: {ran.stderr.strip().splitlines()[-1][:200]}"
    return figures


def row(name: str, tool: str, figures: dict) -> str:
    times = (f"{1e3 * figures[k]:,.0f}" if k in figures else "" for k in ("build", "cold", "warm", "verify"))
    answers = (f"{figures[k]:.8g}" if k in figures else "" for k in ("cold objective", "warm objective"))
    cells = [name, tool, *times, f"{figures.get('memory', 0):,.0f}", *answers]
    return f"| {' | '.join(cells)} | {figures.get('note') or figures.get('backend', '')} |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument(
        "tasks", nargs="*", default=NAMES, help=f"of {', '.join(NAMES)}; TASK:TOOL,TOOL picks tools"
    )
    parser.add_argument("--elements", type=int, default=ELEMENTS)
    parser.add_argument("--tolerance", type=float, default=TOLERANCE)
    parser.add_argument("--environments", type=Path, default=Path.home() / ".cache" / "drto-peers")
    arguments = parser.parse_args()
    print(
        "| Problem | Tool | Build, ms | Cold, ms | Warm, ms | Verify, ms | Peak, MB | Cold answer | Warm answer | |"
    )
    print("|---|---|--:|--:|--:|--:|--:|--:|--:|---|")
    for each in arguments.tasks:
        name, _, tools = each.partition(":")
        task = task_of(name, arguments.elements, arguments.tolerance)
        for tool in tools.split(",") if tools else TOOLS:
            if not (tool in ("pyomo", "gekko") and "dae" in name):
                print(row(name, tool, measured(tool, task, arguments.environments.resolve())), flush=True)


if __name__ == "__main__":
    main()
