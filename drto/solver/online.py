"""What differs when a plan is to be applied to a plant."""

from dataclasses import replace

from drto.case.schema.solver import SolverTable
from drto.solver.problem import Problem, Stage

TOLERANCE = 1e-3


def on_line(problem: Problem, settings: SolverTable, scan: float) -> tuple[Problem, SolverTable]:
    """Controls are held between moves, which are a scan apart at least, and the tolerance is looser."""

    def held(stage: Stage) -> Stage:
        controls = {
            name: replace(
                each,
                shape="constant" if each.shape == "auto" else each.shape,
                interval=max(each.interval or 0, scan),
            )
            for name, each in stage.controls.items()
        }
        return replace(stage, controls=controls)

    # A switching time between two scans could not be applied.
    changes = {"tolerance": settings.tolerance or TOLERANCE, "detect_structure": False}
    return problem.with_stages(held), settings.model_copy(update=changes)
