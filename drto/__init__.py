"""Dynamic real-time optimization for process plants. The names here are the whole public surface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from drto.errors import CaseError, DrtoError

if TYPE_CHECKING:
    from drto.api import (
        Case,
        backtest,
        calibrate,
        check,
        design,
        diagnose,
        estimate,
        load,
        reconcile,
        replay,
        simulate,
        solve,
        steadiness,
        sweep,
    )
    from drto.solver.solution import Solution

__all__ = [
    "Case",
    "CaseError",
    "DrtoError",
    "Solution",
    "backtest",
    "calibrate",
    "check",
    "design",
    "diagnose",
    "estimate",
    "load",
    "reconcile",
    "replay",
    "simulate",
    "solve",
    "steadiness",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'drto' has no attribute '{name}'")
    return getattr(import_module("drto.solver.solution" if name == "Solution" else "drto.api"), name)


def __dir__() -> list[str]:
    return __all__
