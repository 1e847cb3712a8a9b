"""One tool on one problem, in a process of its own. Each figure is printed as a line of JSON once it is known."""

import importlib
import json
import resource
import statistics
import sys
import time

from benchmarks.peers.problems import PROBLEMS, perturbed


def cpu() -> float:
    """Child processes count too: some tools solve in one."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def report(**figures) -> None:
    whose = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    print(json.dumps({**figures, "memory": max(resource.getrusage(each).ru_maxrss for each in whose) / 1024}))
    sys.stdout.flush()


def main(tool: str, task: dict) -> None:
    """A tool's `Solver(benchmark, task)` has `solve(start, warm)`, which gives seconds and the objective."""
    module = importlib.import_module(f"benchmarks.peers.tools.{tool}")
    benchmark = PROBLEMS[task["problem"]](**task["data"])
    before = cpu()
    solver = module.Solver(benchmark, task)
    report(build=cpu() - before - getattr(solver, "not_building", 0.0))
    for kind in ("cold", "warm"):
        runs: list[tuple[float, float]] = []
        while len(runs) < 7 and sum(seconds for seconds, _ in runs) < 5:
            start = perturbed(benchmark.start, len(runs)) if kind == "warm" else benchmark.start
            runs.append(solver.solve(start, kind == "warm"))
        report(**{kind: statistics.median(seconds for seconds, _ in runs), f"{kind} objective": runs[0][1]})
    report(**getattr(solver, "extras", dict)())


if __name__ == "__main__":
    main(sys.argv[1], json.load(sys.stdin))
