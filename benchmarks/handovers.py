"""The reference problems with each NLP solver forced, and who hands over: `python -m benchmarks.handovers`."""

import time
from unittest.mock import patch

import drto
from benchmarks.references import HELD_OUT, REFERENCES, Reference, arc_faults
from drto.solver import backends


def measured(reference: Reference, backend: str) -> tuple[str, int, int]:
    """A cell of the table, the solves that the condensed solver began, and those that it handed over."""
    condensed, logs = backends.solve_condensed, []

    def watched(*arguments, **keywords):
        outcome = condensed(*arguments, **keywords)
        logs.append(outcome.log)
        return outcome

    case, started = reference.case().merged({"solver": {"backend": backend}}), time.process_time()
    with patch.object(backends, "solve_condensed", watched):
        solution = drto.solve(case)
    seconds, handed = time.process_time() - started, sum("handed_over" in each for each in logs)
    error = abs((solution.objective or float("nan")) / reference.objective - 1)
    right = (
        error <= reference.tolerance and solution.verification.passed and not arc_faults(reference, solution)
    )
    return (
        f"{error:.0e}, {seconds:.1f} s, {handed} of {len(logs)}{'' if right else ' WRONG'}",
        len(logs),
        handed,
    )


def main() -> None:
    totals = {backend: [0, 0] for backend in ("auto", "ipopt", "condensed")}
    print("| Problem |", " | ".join(totals), "|\n|---|---|---|---|")
    for name, reference in (REFERENCES | HELD_OUT).items():
        cells = []
        for backend, (begun, handed) in totals.items():
            cell, solves, handovers = measured(reference, backend)
            cells.append(cell)
            totals[backend] = [begun + solves, handed + handovers]
        print(f"| {name} |", " | ".join(cells), "|", flush=True)
    print("| handed over |", " | ".join(f"{handed} of {begun}" for begun, handed in totals.values()), "|")


if __name__ == "__main__":
    main()
