"""Error, elements and CPU time of each refiner and of a uniform mesh: `python -m benchmarks.refiners [NAME…]`."""

import sys
import time
from typing import Any

import drto
from benchmarks.references import HELD_OUT, REFERENCES, Reference

ALONE = {"detect_structure": False}
SETTINGS: dict[str, dict[str, Any]] = {
    "default": {},
    **{name: ALONE | {"adapt": name} for name in ("auto", "residual", "wavelet", "moving")},
    "uniform": ALONE | {"adapt": "none", "elements": 200},
}


def measured(reference: Reference, settings: dict[str, Any]) -> str:
    case = reference.case().merged({"solver": settings | {"time_limit": 120}})
    started = time.process_time()
    solution = drto.solve(case)
    seconds = time.process_time() - started
    if solution.objective is None:
        return solution.status
    missed = "" if solution.accuracy.reached or case.solver.fixed_mesh else " *"
    return f"{abs(solution.objective / reference.objective - 1):.0e}, {len(solution.mesh) - 1}, {seconds:.1f}{missed}"


def main(names: list[str]) -> None:
    print("| Problem |", " | ".join(SETTINGS), "|")
    print("|---" * (len(SETTINGS) + 1) + "|")
    for name, reference in (REFERENCES | HELD_OUT).items():
        if not names or name in names:
            print(
                f"| {name} |",
                " | ".join(measured(reference, each) for each in SETTINGS.values()),
                "|",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:])
