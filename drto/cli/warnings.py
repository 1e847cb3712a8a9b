"""What a model has to say about its start, on standard error."""

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from drto.case.case import Case
    from drto.solver.problem import Stage


def print_warnings(case: "Case", stages: Iterable["Stage"]) -> None:
    for text in dict.fromkeys(str(case.located(each)) for stage in stages for each in stage.model.warnings):
        print(f"warning: {text}", file=sys.stderr)
