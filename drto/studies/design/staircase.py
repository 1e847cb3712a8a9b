"""Disturbances that step from level to level, and a case that starts at rest to meet them."""

from collections.abc import Mapping

import numpy as np

from drto.case.case import Case
from drto.case.merge import Document
from drto.records import Floats
from drto.studies.design.closed_loop import with_value
from drto.studies.design.process import Process
from drto.studies.design.scenarios import listed, ranges


def levels_of(process: Process) -> Floats:
    """A row for each stair. By default each disturbance in turn goes to its ends and back, in two steps each."""
    if given := process.case.design.comparison.staircase:
        return listed(process, given, ("design", "comparison", "staircase"))
    nominal, (low, high) = process.nominal, ranges(process)
    stairs = [nominal]
    for number, unit in enumerate(np.eye(len(nominal))):
        for reach in (high[number] - nominal[number], low[number] - nominal[number]):
            stairs += [nominal + share * reach * unit for share in (0.5, 1, 0.5, 0) if reach]
    return np.array(stairs)


def profiles_of(process: Process, levels: Floats, hold: float) -> dict[str, list[list[float]]]:
    return {
        name: [[(number + end) * hold, level] for number, level in enumerate(own.tolist()) for end in (0, 1)]
        for name, own in zip(process.disturbances.names, levels.T, strict=True)
    }


def at_rest(case: Case, values: Mapping[str, float]) -> Case:
    """The case, starting from its steady state at these values of inputs and parameters."""
    model: Document = {"start": "steady"}
    for name, value in values.items():
        model = with_value(model, case, name, value)
    return case.merged({"model": model, **({"simulator": {"model": model}} if case.simulator.model else {})})
