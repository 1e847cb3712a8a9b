"""Steady-state RTO against a plant that comes to rest at once."""

from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from drto.case.case import Case
from drto.case.files import load_case
from drto.estimation.reconcile import ReconciliationRequest, reconcile
from drto.estimation.records import Estimate
from drto.estimation.sensors import sensors_of
from drto.estimation.steadiness import averaged_scans
from drto.loop.modifiers import local_fit
from drto.loop.optimization import run_optimization
from drto.loop.request import Incumbent, OptimizationRequest
from drto.loop.steady import SteadyStrategy
from drto.loop.strategy import Scene
from drto.model.compile import compile_model, model_of
from drto.model.integrate import integrate
from drto.model.model import column
from drto.model.profile import Profile
from drto.model.start import steady_state
from drto.solver.optimize import optimize
from drto.solver.statement import problem_of

ROOT = Path(__file__).parents[2]
FOULED = {f"UA[{n}]": 0.6 * each for n, each in enumerate([37.0, 45.9, 44.7, 50.9, 91.7], start=1)}
KEEP_ALL = {"reconciliation": {"eliminate": False}}


@dataclass
class Rig:
    case: Case
    noise: float = 0.0
    seed: int = 0
    truth: dict = field(default_factory=dict)

    def __post_init__(self):
        self.plant = compile_model(self.case.simulator.model or self.case.model)
        self.random, self.strategy = np.random.default_rng(self.seed), SteadyStrategy()
        self.known = model_of(self.case).values()
        self.setpoints = {name: self.known[name] for name in self.case.problem.controls}
        self.time, self.course, self.verdicts = 0.0, None, []

    def true(self, name):
        model = steady_state(self.plant.with_values(self.truth | self.setpoints))
        return float(model.evaluate(model.expression(name))[0])

    def scene(self, reconciliation=None, steady=True):
        plan = {name: Profile.of(value) for name, value in self.setpoints.items()}
        request = OptimizationRequest(
            values=self.known | self.setpoints, incumbent=self.course and Incumbent(plan=plan, ends=[1])
        )
        estimate = Estimate(time=self.time, status="estimated")
        return Scene(
            self.case,
            self.time,
            {},
            steady,
            estimate,
            reconciliation,
            self.setpoints,
            True,
            self.course,
            lambda: request,
        )

    def reconciled(self):
        model, sensors = (
            steady_state(self.plant.with_values(self.truth | self.setpoints)),
            sensors_of(self.case, self.plant),
        )
        spread = self.noise / averaged_scans(self.case) ** 0.5
        values = zip(sensors, model.evaluate(column(each.expression for each in sensors)), strict=True)
        readings = {
            each.name: self.random.normal(value, spread * each.sigma(value)) for each, value in values
        }
        return reconcile(
            self.case, ReconciliationRequest(time=self.time, readings=readings, inputs=self.setpoints)
        )

    def run(self, rests):
        for _ in range(rests):
            self.strategy.observe(self.scene())
            self.time += 40 * self.case.loop.scan
            scene = self.scene(self.reconciled())
            while request := self.strategy.occasion(scene, ""):
                result = run_optimization(self.case, request)
                self.verdicts.append(verdict := self.strategy.verdict(scene, request, result))
                if verdict.adopt:
                    self.setpoints = {
                        name: float(each.at(0.0)) for name, each in result.solution.plan.items()
                    }
                    self.course = SimpleNamespace(expires=np.inf)
        return self


def reactor(sigma=0.001, **changes):
    case = load_case(ROOT / "config" / "williams_otto_steady.toml", changes)
    return case.merged({"measurements": {name: {"sigma": sigma} for name in case.measurements}})


@pytest.mark.parametrize(
    ("lost", "factors", "optimum"),
    [("", (0.7077, 0.5697), (4.8050, 84.032, 181.339)), ("ABG", (0.6538, 0.5261), (4.7549, 84.662, 184.234))],
)
def test_two_steps_stop_short_of_the_optimum_of_a_plant_of_another_structure(lost, factors, optimum):
    case = reactor(1e-5, loop={"adaptation": "two-step"}, measurements=dict.fromkeys(lost))
    rig = Rig(case).run(7)
    assert rig.setpoints["Fb"] == pytest.approx(optimum[0], abs=0.002)
    assert (rig.setpoints["T"], rig.true("profit")) == pytest.approx(optimum[1:], abs=0.02)
    assert list(rig.reconciled().update.values.values()) == pytest.approx(factors, abs=1e-3)
    assert not rig.verdicts[-1].adopt


def test_modifiers_reach_the_plants_optimum_and_then_leave_it_alone():
    rig = Rig(reactor(1e-6, estimator=KEEP_ALL)).run(28)
    assert rig.true("profit") == pytest.approx(190.98, abs=0.02)
    assert not any(each.adopt for each in rig.verdicts[-3:])


def test_modifiers_with_noisy_analysers_and_a_plant_that_changes():
    rig = Rig(reactor(estimator=KEEP_ALL), noise=1.0).run(24)
    assert rig.true("profit") > 189
    assert not rig.verdicts[-1].adopt
    rig.truth, count = {"activity": 0.7}, len(rig.verdicts)
    assert any("probes" in each.reason for each in rig.run(2).verdicts[count:])


def test_modifiers_end_on_a_limit_of_the_plant_and_not_on_the_models():
    limit = {"constraints": {"waste": {"of": "G", "upper": 0.09}}}
    rig = Rig(reactor(1e-6, problem=limit, estimator=KEEP_ALL)).run(26)
    best = load_case(ROOT / "models" / "williams_otto_at_rest.toml", {"problem": limit})
    assert rig.true("G") == pytest.approx(0.09, abs=1e-4)
    assert rig.true("profit") == pytest.approx(
        optimize(problem_of(best, steady=True), best.solver).objective, abs=0.1
    )


def test_nothing_is_run_before_the_plant_has_rested_for_a_window():
    rig = Rig(reactor(loop={"adaptation": "two-step"}))
    assert rig.strategy.occasion(rig.scene(rig.reconciled(), steady=False), "start") is None
    rig.run(1).strategy.observe(rig.scene())
    rig.time += 20
    assert rig.strategy.occasion(rig.scene(rig.reconciled()), "") is None
    assert rig.strategy.occasion(rig.scene(steady=False), "case").reason == "case"


def test_a_move_that_gains_too_little_is_not_made():
    rig = Rig(reactor(loop={"adaptation": "two-step", "steady": {"min_benefit": 5}})).run(2)
    assert "has to gain 5" in rig.verdicts[-1].reason


def test_the_local_fit_is_exact_for_a_plane():
    offsets = np.array([[0, 0], [0.01, 0], [0, -0.01], [-0.01, 0], [0, 0.01]])
    value, slopes = local_fit(offsets, 2 + offsets @ [3, -4], np.full(5, 1e-9), 1.0)
    assert (value, *slopes) == pytest.approx((2, 3, -4), abs=1e-5)


SPLITS = {f"{name}_split": {"lower": 0.2, "upper": 0.8} for name in ("kerosene", "residue", "pumparound")}


@pytest.mark.parametrize(
    ("fouled", "problem", "split", "mixed", "duty"),
    [
        (
            False,
            {"controls": {"split": {"lower": 10354.8 / 19809, "upper": 10354.8 / 19809}}},
            0.5227,
            140.217,
            40247.01,
        ),
        (False, {}, 0.4975, 140.285, 40272.65),
        (False, {"controls": SPLITS}, 0.4974, 140.307, 40280.79),
        (False, {"constraints": {"equal": {"of": "jaeschke_gap", "equals": 0}}}, 0.5004, 140.284, 40272.31),
        (
            False,
            {"constraints": {"equal": {"of": "crude_out[5] - crude_out[10]", "equals": 0}}},
            0.5610,
            139.850,
            40109.07,
        ),
        (False, {"constraints": {"cool": {"of": "hot_out[2]", "upper": 108}}}, 0.5408, 140.084, 40197.01),
        (False, {"controls": {"split": {"lower": 0.7}}}, 0.7, 135.514, 38481.40),
        (True, {"controls": {"split": {"lower": 10354.8 / 19809}}}, 0.5227, 128.056, 35693.76),
        (True, {}, 0.4312, 128.801, 35971.67),
        (True, {"controls": SPLITS}, 0.4119, 129.183, 36113.92),
    ],
)
def test_the_preheat_trains_optima(fouled, problem, split, mixed, duty):
    case = load_case(ROOT / "models" / "preheat_train.toml", {"problem": problem})
    found = optimize(problem_of(case).with_values(FOULED if fouled else {}), case.solver)
    assert found.trajectories["split"][0] == pytest.approx(split, abs=5e-4)
    assert (found.trajectories["mixed"][0], found.objective) == (
        pytest.approx(mixed, abs=0.02),
        pytest.approx(duty, abs=0.1),
    )


@pytest.mark.system
def test_the_fouled_train_over_opc_ua_names_its_biased_thermometer_and_finds_its_split(cli):
    settings = [f'simulator.profiles."{name}"=[[0, {each}]]' for name, each in FOULED.items()]
    settings += ["simulator.duration=240", "loop.lease=120", "loop.shed_after=30"]
    options = [
        "--exit",
        "--json",
        "--port",
        0,
        "--speed",
        60,
        *(part for each in settings for part in ("--set", each)),
    ]
    found = cli("demo", ROOT / "config" / "preheat_train.toml", *options).json
    assert [each for each in found["alarms"] if "gross error" in each and "crude_out_7" in each]
    assert 0.5227 - found["travel"]["split"] == pytest.approx(0.4312, abs=0.02)
    assert found["objective"] > found["baseline"]


def test_the_plants_step_response_is_the_published_one():
    plant = compile_model(reactor().simulator.model)
    rest = steady_state(plant.with_values({"Fb": 4, "T": 80}))
    after = integrate(rest.with_values({"Fb": 5, "T": 90}), [0, 5]).end()
    assert rest.states.values == pytest.approx(
        [0.13148, 0.36491, 0.02596, 0.27873, 0.10958, 0.08934], abs=2e-5
    )
    assert after.states.values == pytest.approx(
        [0.09176, 0.37378, 0.01585, 0.29585, 0.11051, 0.11225], abs=2e-5
    )


def test_exact_modifiers_at_half_gain_climb_by_the_published_steps():
    case = reactor()
    plant, model = compile_model(case.simulator.model), model_of(case)

    def profit(of, point):
        rest = steady_state(of.with_values(dict(zip(("Fb", "T"), point, strict=True))))
        return rest.evaluate(rest.expression("profit"))[0]

    def optimum(slopes):
        goal = {"problem": {"maximize": f"profit + ({slopes[0]}) * Fb + ({slopes[1]}) * T"}}
        found = optimize(problem_of(case.merged(goal), steady=True), case.solver)
        return np.array([found.trajectories[name][0] for name in ("Fb", "T")])

    point, earned = optimum([0, 0]), []
    for _ in range(5):
        gaps = [
            [profit(plant, at) - profit(model, at) for at in (point - h, point + h)] for h in 1e-3 * np.eye(2)
        ]
        point = (point + optimum(np.diff(gaps).ravel() / 2e-3)) / 2
        earned.append(profit(plant, point))
    assert earned == pytest.approx([182.23, 188.30, 189.96, 190.58, 190.82], abs=0.02)
