"""Designs on the simulated plant, through the backtest."""

import numpy as np
import pytest
from pytest import approx

from drto.case.files import shipped
from drto.errors import CaseError
from drto.report.design import verdicts, write_design_page
from drto.studies.design.comparison import crossover
from drto.studies.design.study import design


def test_fixed_inputs_and_loops_on_the_recycle_plant(case):
    comparison = {"holds": [2, 20, 200], "strategies": ["fixed", "soc"]}
    result = design(case("recycle_dynamic", grid=2, starts=0, comparison=comparison), compare=True)
    assert result.comparison.objectives["fixed"] == approx([-1.865, -1.596, -1.579], abs=0.002)
    assert result.comparison.objectives["soc"] == approx([1.503, 1.783, 1.812], abs=0.02)
    assert result.comparison.steady_limit == approx(2.1288, abs=1e-3)
    assert result.loops[0].relative_gain == approx(1.255, abs=0.005)


def test_the_loops_meet_a_true_plant_that_differs(case):
    truth = case("recycle", {"model": {"parameters": {"k1_factor": 1.544e12}}}).document["model"]
    comparison = {"holds": [200], "strategies": ["fixed", "soc"]}
    keys = {"grid": 2, "starts": 0, "comparison": comparison}
    result = design(case("recycle_dynamic", **keys).merged({"simulator": {"model": truth}}), compare=True)
    assert [each[0] for each in result.comparison.objectives.values()] == approx([4.760, 8.795], rel=0.02)


@pytest.mark.parametrize(("objective", "factor"), [("final(cost)", 1), ("integral(cost)", 600)])
def test_any_objective_is_averaged_over_time(case, objective, factor):
    comparison = {"holds": [100, 1000], "staircase": [{}], "strategies": ["fixed"]}
    reactor = case(
        "reversible_cstr", {"problem": {"minimize": objective}}, grid=2, starts=0, comparison=comparison
    )
    assert design(reactor, compare=True).comparison.objectives["fixed"] == approx(
        [-0.514931 * factor] * 2, 1e-5
    )


@pytest.mark.parametrize(
    ("lead", "expected"), [([-3, -1, 3], 12.5), ([1, 1, 2], 1), ([1, 1, -1], None), ([1, np.nan, 1], None)]
)
def test_the_crossover_is_where_the_lead_last_turns_positive(lead, expected):
    assert crossover(np.array([1.0, 10, 20]), np.array(lead, dtype=float)) == expected


def test_a_comparison_that_cannot_be_made_is_refused(case):
    with pytest.raises(CaseError, match="no dynamics"):
        design(case("evaporator", grid=2, starts=0), compare=True)
    with pytest.raises(CaseError, match="would take 18,000,000 scans"):
        design(case("recycle_dynamic", grid=2, starts=0, comparison={"holds": [1e6]}), compare=True)


def test_the_exported_reactor_loses_in_a_backtest_what_was_predicted(cli, tmp_path):
    target, reactor = tmp_path / "loops.toml", shipped("models/design/reversible_cstr.toml")
    corner = ["--set", "design.scenarios=[{ Cai = 0.7, Cbi = 0.3 }]"]
    result = cli(
        "design", reactor, "--method", "minimum-loss", "--size", 2, *corner, "--export", target, "--json"
    )
    optimum, predicted = (
        result.json["scenarios"]["objective"][0],
        result.json["structures"][0]["nonlinear_loss"],
    )
    at_rest = [
        "--set",
        "model.inputs.Cai=0.7",
        "--set",
        "model.inputs.Cbi=0.3",
        "--set",
        "simulator.duration=3600",
    ]
    run = cli("backtest", target, *at_rest, "--json").json
    assert run["baseline"] - optimum == approx(predicted, rel=0.01)
    assert run["objective"] - optimum < predicted / 2


@pytest.mark.system
def test_steady_rto_beats_the_loops_only_when_disturbances_are_rare(case, tmp_path):
    comparison = {"holds": [10, 50, 200], "strategies": ["soc", "steady"]}
    result = design(case("recycle_dynamic", comparison=comparison), compare=True)
    curves = result.comparison.objectives
    assert (curves["steady"] > curves["soc"]).tolist() == [False, False, True]
    assert 50 < result.comparison.crossovers["steady"] < 200
    write_design_page(tmp_path / "page.html", "recycle", result)
    assert next(verdicts(result)) in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.system
def test_dynamic_rto_beats_the_loops_even_when_disturbances_are_frequent(case):
    comparison = {"holds": [4], "strategies": ["soc", "dynamic"]}
    assert design(case("recycle_dynamic", comparison=comparison), compare=True).comparison.crossovers == {
        "dynamic": 4
    }
