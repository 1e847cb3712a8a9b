import math
from pathlib import Path

import numpy as np
import pytest

from drto.case.files import load_case
from drto.errors import CaseError
from drto.plant.simulator.local import local_gateway
from drto.plant.simulator.mpc import linearized
from drto.plant.simulator.plant import SimulatedPlant, baseline
from drto.signals import STAGE, Quality
from tests.plant.units import Driver, node, nodes, tank

ROOT = Path(__file__).parents[2]


def readings(case, count):
    driver, samples = Driver(local_gateway(SimulatedPlant(case))), []
    for _ in range(count):
        samples.append(driver.read().measurements["x"])
        driver.wait(1)
    return samples


def test_the_realized_objective_and_violations_match_the_closed_form():
    realized = baseline(tank(loop={"scan": 0.1}))
    waste = realized.constraints["x"]
    assert realized.objective == pytest.approx((9 + math.exp(-10)) / 10, rel=1e-6)
    assert waste.worst_violation == pytest.approx(0.5 - math.exp(-10), rel=1e-6)
    assert waste.mean_violation == pytest.approx(
        (0.5 * (10 - math.log(2)) - 0.5 + math.exp(-10)) / 10, rel=1e-4
    )
    assert waste.time_violated == pytest.approx(10 + math.log(0.48), rel=1e-4)


def test_a_steady_problem_realizes_its_mean_over_time():
    case = tank(problem={"horizon": None, "maximize": "2 * x"}, loop={"scan": 0.1})
    assert baseline(case).objective == pytest.approx(1.8, rel=1e-4)


def test_what_follows_the_scenario_does_not_count():
    plant = SimulatedPlant(tank())
    plant.advance_to(25)
    assert plant.ended and plant.elapsed == 25
    assert plant.performance().duration == plant.trajectory().time[-1] == 10


def test_the_true_model_and_the_profiles_are_the_plants_own():
    true = {**tank().document["model"], "equations": "2 * der(x) = gain * u + v - x"}
    plant = SimulatedPlant(tank(simulator={"model": true, "profiles": {"gain": [[1.5, 0], [1.5, 3]]}}))
    plant.advance_to(4)
    assert plant.values()["x"] == pytest.approx(3 * (1 - math.exp(-2.5 / 2)), rel=1e-6)


def test_noise_is_seeded_and_has_the_stated_size():
    def noise(seed):
        case = tank(model={"variables": {"x": 1}}, simulator={"seed": seed, "duration": 500})
        return np.array([each.value for each in readings(case, 150)]) - 1

    assert np.array_equal(noise(1), noise(1)) and not np.array_equal(noise(1), noise(2))
    assert noise(1).std() == pytest.approx(0.01, rel=0.2)


@pytest.mark.parametrize(
    ("fault", "value", "quality"),
    [
        ({"bias": 5}, 6 - math.exp(-3), Quality.GOOD),
        ({"frozen": True}, 1 - math.exp(-1), Quality.GOOD),
        ({"uncertain": True}, 1 - math.exp(-3), Quality.QUESTIONABLE),
        ({"bad": True}, None, Quality.BAD),
        ({"nan": True}, None, Quality.BAD),
    ],
)
def test_a_fault_lasts_for_its_period(fault, value, quality):
    samples = readings(tank(simulator={"noise": 0, "faults": {"x": {**fault, "from": 2, "until": 4}}}), 5)
    assert (samples[3].value, samples[3].quality) == (pytest.approx(value), quality)
    assert [samples[k].value for k in (1, 4)] == pytest.approx([1 - math.exp(-k) for k in (1, 4)])


def test_an_analyser_samples_between_scans_reports_late_and_holds():
    samples = readings(tank(measurements={"x": {"interval": 2.5, "delay": 1}}, simulator={"noise": 0}), 7)
    assert [each.value for each in samples] == pytest.approx(
        [None, 0, 0, 0, *[1 - math.exp(-2.5)] * 2, 1 - math.exp(-5)]
    )
    assert samples[4].time == samples[5].time < samples[6].time


def recipe(**changes):
    stages = [
        {"name": "fill", "duration": 1.5},
        {
            "name": "react",
            "duration": {"lower": 1, "upper": 4, "start": 2},
            "parameters": {"gain": 0},
            "junction": {"x": "x + 1"},
        },
    ]
    problem = {
        "horizon": None,
        "stages": stages,
        "maximize": "final(x)",
        "constraints": {"x": {"at": "final"}},
    }
    return tank(problem=problem, plant=nodes("batch", "stage"), simulator={"duration": None}).merged(changes)


def test_a_recipe_runs_through_its_junctions_and_starts_afresh_for_each_batch():
    plant = SimulatedPlant(recipe(simulator={"batches": 2, "turnaround": 1.25}))
    driver, seen = Driver(local_gateway(plant)), []
    while True:
        snapshot = driver.read()
        seen.append(snapshot.stage if snapshot.batch else 0)
        if plant.elapsed == 2:
            driver.write({STAGE: 3}, after=0.75)
        if plant.elapsed == 3:
            driver.write({"u": 7})
        if driver.wait(1) is None:
            break
    assert seen == [1, 1, 2, 0, 1, 1, 2, 2, 2, 2, 0]
    ends = [(2 - math.exp(-1.5)) * math.exp(-length) for length in (1.25, 4)]
    realized = plant.performance()
    assert [each.objective for each in realized.batches] == pytest.approx(ends, rel=1e-5)
    assert [each.duration for each in realized.batches] == [2.75, 5.5]
    assert realized.constraints["x"].worst_violation == pytest.approx(ends[0] - 0.5, rel=1e-4)


def test_the_baseline_gives_a_free_stage_its_guess():
    assert baseline(recipe()).objective == pytest.approx((2 - math.exp(-1.5)) * math.exp(-2), rel=1e-6)


def test_a_case_without_tags_has_each_control_as_a_setpoint():
    driver = Driver(
        local_gateway(SimulatedPlant(tank(plant=None, setpoints=None, measurements={"x": {"node": None}})))
    )
    assert set(driver.read().setpoints) == {"u", "v"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"simulator": {"profiles": {"gian": 1}}}, "did you mean 'gain'"),
        ({"simulator": {"faults": {"y": {"bad": True}}}}, "no measurement 'y'"),
        ({"simulator": {"dcs": {"operator": {"plant.permissive": 0}}}}, "no such tag"),
        ({"setpoints": {"x": {"node": node("w")}}}, "not an input or a parameter"),
        ({"setpoints": {"v": {"node": node("u")}}}, "also setpoints.v.node"),
        ({"plant": {"permissive": node("u")}}, "also plant.permissive"),
        ({"setpoints": {"u": {"staged": node("s")}}}, "plant.commit"),
        ({"setpoints": {"u": {"unit": "kg"}}}, "cannot be converted"),
    ],
)
def test_a_wrong_name_is_refused(changes, message):
    with pytest.raises(CaseError, match=message):
        SimulatedPlant(tank(**changes))


class TestMpc:
    @pytest.fixture
    def plant(self):
        return SimulatedPlant(load_case(ROOT / "config/grade_transition.toml"))

    @staticmethod
    def send(plant, values):
        driver = Driver(local_gateway(plant))
        driver.read()
        driver.write(values)
        plant.advance_to(8)
        return driver.read(), plant.trajectory().trajectories

    def test_it_stays_put_until_it_is_told_otherwise(self, plant):
        _, truth = self.send(plant, {})
        assert np.ptp(truth["hydrogen_feed"]) < 1e-6

    def test_it_follows_a_target_within_its_limits_and_rates(self, plant):
        snapshot, truth = self.send(plant, {"hydrogen.target": 18, "hydrogen_feed": 1.8, "vent.upper": 0.15})
        assert truth["hydrogen"][-1] == pytest.approx(18, abs=0.02)
        assert truth["hydrogen_feed"].max() > 3  # it overshoots the feed's own target to get there
        assert np.abs(np.diff(truth["hydrogen_feed"])).max() == pytest.approx(6 * 0.05)
        assert truth["vent"].min() >= 0.1 - 1e-12 and truth["vent"].max() <= 0.15 + 1e-12
        assert snapshot.setpoints["hydrogen_feed"].readback.value == truth["hydrogen_feed"][-1]

    def test_a_limit_outranks_a_target(self, plant):
        _, truth = self.send(plant, {"hydrogen.target": 25, "hydrogen_feed": 3, "hydrogen.upper": 15})
        assert truth["hydrogen"][-1] == pytest.approx(15, abs=0.05) and truth["hydrogen"].max() < 15.1

    def test_what_is_out_of_service_is_shown_and_left_alone(self, plant):
        off = {"setpoints.hydrogen_feed.permissive": 0, "plant.mpc.butene.in_service": 0}
        plant = SimulatedPlant(plant.case.merged({"simulator": {"dcs": {"operator": off}}}))
        snapshot, truth = self.send(plant, {"hydrogen.target": 7})
        assert not snapshot.setpoints["hydrogen_feed"].permitted
        assert not snapshot.setpoints["butene.target"].permitted
        assert np.ptp(truth["hydrogen_feed"]) == 0 and truth["vent"][-1] > 0.15


def test_the_mpcs_linear_model_sees_through_algebraic_equations():
    equations = "der(x) = gain * u + v - z\nz^3 = 8 * x^3"
    model = SimulatedPlant(tank(model={"equations": equations, "variables": {"x": 1, "z": 1}})).process.model
    a, b, c, d = linearized(model, ["u"], model.expression("z + 3 * u"), 0.5)
    assert [each.item() for each in (a, b, c, d)] == pytest.approx(
        [math.exp(-1), (1 - math.exp(-1)) / 2, 2, 3]
    )


def test_algebraic_variables_are_consistent_as_a_stage_begins():
    model = {"equations": "der(x) = gain * u + v - x\nz = 2 * x", "variables": {"z": 0}}
    plant = SimulatedPlant(recipe(model=model))
    plant.advance_to(1.5)
    assert plant.values()["z"] == pytest.approx(2 * (2 - math.exp(-1.5)))


def test_a_stage_that_is_skipped_still_ends_the_batch():
    plant = SimulatedPlant(recipe(problem={"stages": [{"name": "react", "duration": {"lower": 0}}]}))
    plant.advance_to(1.5)
    plant.process.request_stage(3, 1.5)
    plant.advance_to(2)
    assert plant.ended and plant.performance().batches[0].final == {"x": pytest.approx(2 - math.exp(-1.5))}
