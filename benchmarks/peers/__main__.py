"""Runs each tool on each task, one process at a time, and prints the figures and their ratios in Markdown."""

import argparse
import math

from benchmarks.peers.problems import ELEMENTS, TOLERANCE
from benchmarks.peers.running import STOPPED, TOOLS, measured, module_for
from benchmarks.peers.tasks import NAMES, task_of

EQUAL = 2e-6  # relative; IPOPT's barrier leaves about so much in the objective
RIVALS = {"do-mpc or rockit": ("do-mpc", "rockit"), "CasADi": ("casadi",), "acados": ("acados",)}


def row(name: str, tool: str, figures: dict, ours: dict) -> str:
    times = (f"{1e3 * figures[k]:,.0f}" if k in figures else "" for k in ("build", "cold", "warm", "verify"))
    answers = (_answer(figures, ours, kind) for kind in ("cold", "warm"))
    memory = f"{figures['memory']:,.0f}" if "memory" in figures else ""
    cells = [name, tool, *times, memory, *answers, figures.get("note") or figures.get("backend", "")]
    return f"| {' | '.join(cells)} |"


def _answer(figures: dict, ours: dict, kind: str) -> str:
    if (value := figures.get(f"{kind} objective")) is None:
        return ""
    if figures is not ours and _equal(figures, ours, kind):
        return "equal"
    return "failed" if math.isnan(value) else f"{value:.8g}"


def _equal(figures: dict, ours: dict, kind: str) -> bool:
    first, second = (each.get(f"{kind} objective", math.nan) for each in (figures, ours))
    return math.isclose(first, second, rel_tol=EQUAL)


def ratios(name: str, results: dict[str, dict]) -> str:
    """How many times as long the better of some rivals takes, cold and warm, among those with our answer."""
    ours, cells = results["drto"], [name]
    for tools in RIVALS.values():
        rivals = [results[tool] for tool in tools if tool in results]
        for kind in ("cold", "warm"):
            times = [each[kind] for each in rivals if _equal(each, ours, kind)]
            cells.append(f"{min(times) / ours[kind]:.1f}" if times else "")
    build = results.get("do-mpc", {}).get("build")
    cells.append(f"{build / ours['build']:.1f}" if build else "")
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument(
        "tasks", nargs="*", default=NAMES, help=f"of {', '.join(NAMES)}; TASK:TOOL,TOOL picks tools"
    )
    parser.add_argument("--elements", type=int, default=ELEMENTS)
    parser.add_argument("--tolerance", type=float, default=TOLERANCE)
    arguments = parser.parse_args()
    print(
        "| Problem | Tool | Build, ms | Cold, ms | Warm, ms | Verify, ms | Peak, MB | Cold answer | Warm answer | |"
    )
    print("|---|---|--:|--:|--:|--:|--:|--:|--:|---|")
    summary, hopeless = [], set()
    for each in arguments.tasks:
        name, _, tools = each.partition(":")
        task, family = task_of(name, arguments.elements, arguments.tolerance), name.rpartition("-")[0] or name
        results: dict[str, dict] = {}
        for tool in tools.split(",") if tools else TOOLS:
            if module_for(TOOLS[tool], task) is None:
                continue
            if (family, tool) in hopeless:
                figures = {"note": "not tried: no answer on a smaller one"}
            else:
                figures = measured(TOOLS[tool], task)
            if figures.get("note") == STOPPED and "cold" not in figures:
                hopeless.add((family, tool))
            results[tool] = figures
            print(row(name, tool, figures, results.get("drto", {})), flush=True)
        if "warm" in results.get("drto", {}):
            summary.append(ratios(name, results))
    print("\n| Times as long as DRTO |", *(f"{each}, cold | warm |" for each in RIVALS), "do-mpc's build |")
    print("|---" + "|--:" * (2 * len(RIVALS) + 1) + "|", *summary, sep="\n")


if __name__ == "__main__":
    main()
