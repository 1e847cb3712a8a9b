"""The figures of docs/loop.md: `python -m benchmarks.closed_loop [seeds | calm | batches | blend]...`."""

import sys
import time
from collections.abc import Callable
from typing import Any

from drto.case.case import Case
from drto.case.files import load_case, shipped
from drto.service.backtest import Backtest, backtest
from drto.solver.solve import solve_case


def run(unit: str, label: str, changes: dict[str, Any]) -> Backtest:
    began = time.process_time()
    result = backtest(load_case(shipped(f"config/{unit}.toml"), changes))
    limits = ", ".join(
        f"{name} {each.mean_violation:.2g} mean / {each.time_violated:.2g} beyond"
        for name, each in result.constraints.items()
    )
    travel = ", ".join(f"{name} {each:.3g}" for name, each in result.travel.items())
    print(
        f"{label}: {result.objective:.7g} (held {result.baseline:.7g}); {result.optimizations} solves, "
        f"{result.updates} updates; {limits}; travel {travel}; {time.process_time() - began:.0f} s of CPU",
        *(each.final for each in result.batches),
        result.parameters,
        *result.alarms,
        flush=True,
    )
    return result


def seeds() -> None:
    for seed in range(1, 11):
        run("reactor", f"seed {seed}", {"simulator": {"seed": seed}})


def calm() -> None:
    """With constant feed and activity: the trigger and the review, against applying a solve in every scan."""
    steady = {"simulator": {"duration": "4 h", "profiles": None}}
    run("reactor", "managed", steady)
    run(
        "reactor",
        "every scan",
        steady | {"loop": {"trigger": {"method": "always"}, "review": {"enabled": False}}},
    )


def batches() -> None:
    for activity in (0.8, 1.25):
        run("batch_reactor", f"k1 at {activity}", {"simulator": {"profiles": {"activity": activity}}})
    run("semibatch_reactor", "semi-batch", {})


def best_fixed_recipe(case: Case) -> float | None:
    """The cost of the blend with its shares held throughout, and chosen with hindsight."""
    known = {
        "parameters": {"cracked_octane": None},
        "inputs": {"cracked_octane": case.simulator.profiles["cracked_octane"]},
    }
    fixed = {name: {"interval": "10 h", "move_penalty": 0} for name in case.problem.controls}
    changes = {
        "model": known,
        "problem": {"controls": fixed},
        "solver": {"adapt": "none", "detect_structure": False},
    }
    return solve_case(case.merged(changes)).objective


def blend() -> None:
    print("the best fixed recipe:", best_fixed_recipe(load_case(shipped("config/blending.toml"))), flush=True)
    run("blending", "blend", {})


PARTS: dict[str, Callable[[], None]] = {"seeds": seeds, "calm": calm, "batches": batches, "blend": blend}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
