"""The shipped unit whose plant is under an MPC, with the whole loop."""

import asyncio
from pathlib import Path

import pytest

from drto.case.files import load_case
from drto.plant.simulator.local import local_gateway
from drto.plant.simulator.plant import SimulatedPlant
from drto.service.backtest import unit_in_place
from drto.service.pacing import run_through
from drto.store.store import Store

pytestmark = pytest.mark.system


def test_the_mpc_is_led_into_the_new_grade_before_its_order_falls_due():
    case = load_case(Path(__file__).parents[2] / "config/grade_transition.toml")
    case = case.merged({"model": {"inputs": {"ordered_index": 1, "ordered_density": 930.5}}})
    plant = SimulatedPlant(case)
    with Store() as store, unit_in_place(case, local_gateway(plant), store) as unit:

        def order():
            if plant.elapsed == 1:
                grade = {"ordered_index": 2.5, "ordered_density": 926}
                unit.add_order("5 h", {"model": {"inputs": grade}}, "planner")

        asyncio.run(run_through(unit.scanner, order))
    early, due, late = plant.trajectory().at(["hydrogen", "melt_index", "density"], [3, 6, 12])
    assert early[1] == pytest.approx(1, abs=0.05)
    assert due[0] > 20 and due[1] > 1.3
    assert late[1] == pytest.approx(2.5, abs=0.1) and late[2] == pytest.approx(926, abs=0.3)
    assert [each.time_violated for each in plant.performance().constraints.values()] == [0, 0]
