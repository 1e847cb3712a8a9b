"""The public verbs. Each gives the record that its command prints with `--json`."""

import os
from collections.abc import Mapping
from typing import Any

from drto.case.case import Case
from drto.case.files import load_case
from drto.solver.optimize import optimize
from drto.solver.solution import Solution
from drto.solver.statement import problem_of


def load(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Case:
    """Read a case file, and merge a nested dict of `overrides` over it."""
    return load_case(path, overrides or {})


def solve(case: Case, *, steady: bool = False) -> Solution:
    """Optimize the case. A solve that fails returns its status."""
    with case.locating():
        return optimize(problem_of(case, steady=steady), case.solver)
