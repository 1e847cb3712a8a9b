"""With no `[solver]` table, the answer is the continuous problem's."""

import numpy as np
import pytest

import drto
from benchmarks.references import HELD_OUT, REFERENCES, arc_faults, rescaled

SLOW = {"semi-batch reactor"}
UNITS = [{kind: factor} for kind in ("time", "states", "objective") for factor in (1e3, 1e-3)]


def patient(case):
    return case.merged({"solver": {"time_limit": 3000}})


def check(reference, solution, time=1, objective=1, states=1):
    assert solution.status == "optimal"
    assert solution.objective / objective == pytest.approx(reference.objective, rel=reference.tolerance)
    assert solution.verification.objective / objective == pytest.approx(
        reference.objective, rel=reference.tolerance
    )
    assert solution.verification.passed
    assert solution.accuracy.reached
    assert arc_faults(reference, solution, time) == []


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.system) if name in SLOW else name
        for name in REFERENCES | HELD_OUT
    ],
)
def test_defaults_find_the_optimum_and_its_arcs(name):
    reference = (REFERENCES | HELD_OUT)[name]
    check(reference, drto.solve(patient(reference.case())))


@pytest.mark.parametrize("units", UNITS, ids=str)
@pytest.mark.parametrize(
    "name",
    [
        name if name in ("catalyst mixing", "car") else pytest.param(name, marks=pytest.mark.system)
        for name in REFERENCES
        if name not in SLOW
    ],
)
def test_units_do_not_matter(name, units):
    check(REFERENCES[name], drto.solve(patient(rescaled(REFERENCES[name].case(), **units))), **units)


def test_a_touched_limit_holds_between_mesh_points():
    control = drto.solve(REFERENCES["Bryson-Denham, touching"].case()).plan["u"]
    step = 1e-5
    speed = 1 + np.cumsum(control.at(np.arange(step / 2, 1, step))) * step
    position = np.cumsum((speed + np.append(1, speed[:-1])) / 2) * step
    assert position.max() == pytest.approx(0.2, abs=3e-7)


def test_a_singular_arc_does_not_chatter():
    control = drto.solve(REFERENCES["catalyst mixing"].case()).plan["u"]
    assert control.at(np.linspace(0.14, 0.72, 500)) == pytest.approx(0.22714208, abs=1e-3)
