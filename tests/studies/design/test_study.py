"""Scenarios, screening, awkward plants and bad input."""

import numpy as np
import pytest
from pytest import approx

from drto.case.case import Case
from drto.errors import CaseError, DrtoError
from drto.studies.design.study import design


def small(equations, cost, tables=None, **keys):
    """One variable x, the controls u and v, and the disturbance d."""
    document = {
        "model": {"equations": equations, "variables": {"x": 0.5}, "inputs": {"u": 0.2, "v": 0.2, "d": 0}},
        "problem": {"minimize": cost, "controls": {name: {"lower": -5, "upper": 5} for name in "uv"}},
        "design": {
            "disturbances": {"d": [-1, 1]},
            "candidates": dict.fromkeys("uvx", 0.1),
            "grid": 3,
            **keys,
        },
    }
    return Case.from_document(document).merged(tables or {})


def test_on_a_quadratic_plant_the_local_loss_without_errors_is_the_nonlinear_one():
    case = small("x = u + 2 * v + d", "x^2 + (u - d)^2 + v^2", candidates=dict.fromkeys("uvx", 0))
    ranked = design(case).structures
    assert len(ranked) == 3
    assert [each.worst_loss for each in ranked] == approx([each.nonlinear_loss for each in ranked], rel=1e-6)
    assert design(case, method="null-space").structures[0].nonlinear_loss == approx(0, abs=1e-8)


def test_samples_are_seeded_and_their_errors_cost_what_they_should():
    keys = {"grid": None, "samples": 600, "noise": True, "starts": 0, "force": ["u", "v"]}
    first, again = (design(small("x = u + d", "u^2 + v^2", **keys)).structures[0] for _ in range(2))
    assert first.nonlinear_mean_loss == again.nonlinear_mean_loss == approx(2 * 0.1**2 / 3, rel=0.1)


def test_a_limit_with_a_zero_multiplier_is_held_with_a_warning():
    case = small("x = u + d", "(x - 1)^2 + v^2", {"problem": {"constraints": {"x": {"upper": 1}}}})
    result = design(case)
    assert result.optimum.active == ["x <= 1"]
    assert "zero multiplier" in result.warnings[0]


def test_a_limit_that_is_only_near_is_not_held():
    case = small("x = u + d", "(x - 1)^2 + v^2", {"problem": {"constraints": {"x": {"upper": 1.0002}}}})
    assert design(case).optimum.active == []


def test_limits_may_take_every_control():
    result = design(small("x = u + d", "x + v"))
    (only,) = result.structures
    assert (only.variables, only.nonlinear_loss) == ([], approx(0, abs=1e-7))
    assert [each.setpoint for each in only.held] == [-5, -5]


def test_an_equality_is_held_by_every_method():
    case = small("x = u + v + d", "u^2 + 2 * v^2", {"problem": {"constraints": {"x": {"equals": 1}}}})
    for method in ("exact-local", "bopsoc"):
        best = design(case, method=method).structures[0]
        assert (best.variables, best.held[1].expression(), best.held[1].setpoint) == (["v"], "x", 1)
        assert best.nonlinear_loss == approx(1 / 3, rel=1e-6)


def test_a_scenario_that_nothing_can_meet_is_left_out_with_a_warning():
    tables = {"problem": {"constraints": {"x": {"lower": 0}}}}
    result = design(small("x = u + 8 * d", "x + v^2", tables))
    assert np.isnan(result.scenarios.objective).tolist() == [True, False, False]
    assert result.structures[0].confirmation.infeasible == {"breaks u >= -5": [2]}
    assert "in 1 of the scenarios" in result.warnings[0]


def test_setpoints_are_mended_where_they_fail_between_the_scenarios_of_the_search():
    tables = {"problem": {"constraints": {"x": {"upper": 1}}}}
    case = small("x = u - d^2", "-x + v^2", tables, search_grid=2, force=["u", "v"])
    (best,) = design(case, method="bopsoc").structures
    assert best.feasible
    assert best.held[0].setpoint == approx(1, abs=1e-5)


@pytest.mark.system
def test_workers_give_what_one_process_does():
    candidates = dict.fromkeys(["u", "v", "x", "x + v", "u - 2 * v", "x + u"], 0.1)
    case = small("x + x^3 = u + d", "(x - 1)^2 + (u - v)^2 + v^2", candidates=candidates, starts=0)
    alone, spread = (design(case, method="bopsoc", workers=count).structures for count in (1, 2))
    assert [(each.variables, each.worst_loss) for each in spread] == [
        (each.variables, approx(each.worst_loss)) for each in alone
    ]


def test_two_instruments_on_one_variable_are_averaged():
    tables = {"measurements": {name: {"of": "x"} for name in ("first", "second")}}
    case = small("x = u + d", "x^2 + v", tables, candidates={"first": 0.1, "second": 0.1})
    (best,) = design(case, method="minimum-loss").structures
    assert (best.held[0].weights, best.worst_loss) == (approx({"x": 2}), approx(0.1**2 / 2))


def test_pairing_needs_no_disturbances():
    result = design(
        small("x = u + v + d", "(x - 1)^2 + u^2 + v^2", method="pairing", disturbances={}, grid=None)
    )
    assert result.pairing.optima[0].margins == approx({"u": 2, "v": 2})
    assert result.scenarios is None


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_no_loss_depends_on_units(unit):
    def losses(scale):
        tables = {
            "model": {"variables": {"x": 0.5 * scale}},
            "problem": {"constraints": {"room": {"of": f"x + {scale} * v", "upper": 0.2 * scale}}},
        }
        candidates = {"u": 0.1, "v": 0.1, "x": 0.1 * scale}
        cost = f"{scale} * ((x / {scale} - 1)^2 + u^2 + (v - d)^2)"
        case = small(f"x + x^3 / {scale}^2 = {scale} * (u + d)", cost, tables, candidates=candidates)
        ranked = design(case).structures
        return np.array([(each.worst_loss, each.confirmation.worst) for each in ranked]) / scale

    assert losses(unit) == approx(losses(1.0), rel=1e-5)


def test_parameters_may_be_disturbances_and_ratios_candidates(study):
    keys = {"disturbances": {"tau": [50, 70]}, "candidates": {"Cb / Ca": "1 %"}, "grid": 2, "starts": 0}
    result = study("reversible_cstr", **keys)
    assert result.derivatives.disturbances == ["Cai", "Cbi", "tau"]
    assert ["Cb / Ca"] in [each.variables for each in result.structures]


def test_forced_forbidden_and_grouped_candidates(study):
    groups = [{"of": ["T2", "T3", "T201"], "count": 1}]
    keys = {"force": ["F1"], "forbid": ["F2"], "groups": groups, "grid": 2, "starts": 0}
    for each in study("evaporator", method="minimum-loss", size=3, **keys).structures:
        assert "F1" in each.variables and "F2" not in each.variables
        assert sum(name[0] == "T" for name in each.variables) == 1


def test_a_level_is_paired_by_its_response_after_a_fixed_time():
    tables = {"design": {"pairing": {"regulated": {"x": 1, "u + v": 2}}}}
    case = small("4 * der(x) = 3 * u - v + d", "(u - 1)^2 + v^2", tables, method="pairing")
    with pytest.raises(CaseError, match=r"response_time.*integrating"):
        design(case)
    pairing = design(case.merged({"design": {"pairing": {"response_time": 2}}})).pairing
    assert pairing.gains == approx(np.array([[1.5, -0.5], [1, 1]]))
    assert pairing.pairs == {"x": "u", "u + v": "v"}
    assert pairing.relative_gains == approx(np.array([[0.75, 0.25], [0.25, 0.75]]))


def test_two_variables_that_want_one_input_are_assigned():
    tables = {"design": {"pairing": {"regulated": {"x": 1, "y": 1, "w": 1}}}}
    equations = "x = 9 * u + 2 * v + d\ny := 2 * u + 0.1 * v\nw := 0.1 * u + 9 * v"
    result = design(small(equations, "x^2 + v^2", tables, method="pairing"))
    assert result.pairing.pairs == {"x": "u", "w": "v"}
    assert result.warnings == ["no input is left that moves y"]


@pytest.mark.parametrize(
    ("cost", "keys", "message"),
    [
        ("x^2", {}, "not positive definite"),
        ("x^2 + v^2", {"candidates": {"x": 1, "2 * x": 1}}, "gain from u, v to x, 2 . x is singular"),
        ("x^2 + v^2", {"candidates": {"x": 1, "2 * x": 1}, "method": "nonlinear"}, "singular"),
        ("x^2 + v^2", {"structures": [["x", "u"]]}, r"structures\[1\].*singular"),
        ("x^2 + v^2", {"structures": [["x"]]}, "holds 2 quantities, not 1"),
        ("x^2 + v^2", {"candidates": {"x": 1}}, "too few candidates"),
        ("x^2 + v^2", {"size": 1}, "too few measurements"),
        ("x^2 + v^2", {"size": 2, "method": "null-space"}, "null-space needs 3"),
        ("x^2 + v^2", {"size": 3, "method": "bopsoc"}, "the size is 2"),
        ("x^2 + v^2", {"method": "bopsoc", "search_limit": 2}, "too large: 3 ways"),
        ("x^2 + v^2", {"candidates": {"xx": 1}}, "candidates.xx"),
        ("x^2 + v^2", {"candidates": {"log(x - 1)": 1}}, "undefined at the nominal optimum"),
        ("x^2 + v^2", {"force": ["xx"]}, "not a candidate; did you mean 'x'"),
        ("x^2 + v^2", {"force": ["x"], "forbid": ["x"]}, "both forced and forbidden"),
        ("x^2 + v^2", {"inputs": ["u"]}, "name 2 controls"),
        ("x^2 + v^2", {"disturbances": {}}, "name the disturbances"),
        ("x^2 + v^2", {"disturbances": {"u": [0, 1]}}, "is a control"),
        ("x^2 + v^2", {"disturbances": {"x": [0, 1]}}, "not an input or a parameter"),
        ("x^2 + v^2", {"disturbances": {"d": [1, 0]}}, "1 is not below 0"),
        ("x^2 + v^2", {"grid": {"e": 3}}, "not one of design.disturbances"),
        ("x^2 + v^2", {"samples": 5}, "only one of grid and samples"),
        ("x^2 + v^2", {"method": "exact"}, "exact-local"),
    ],
)
def test_bad_input_is_refused_with_its_reason(cost, keys, message):
    with pytest.raises(CaseError, match=message):
        design(small("x = u + d", cost, **keys))


def test_a_search_too_large_is_refused_before_any_scenario_is_solved(case):
    news = []
    with pytest.raises(CaseError, match="too large: 38,910,617,655 ways to choose 12 of 46"):
        design(case("splitter", starts=0), method="minimum-loss", size=12, progress=news.append)
    assert news == []


def test_a_plant_without_an_optimum_is_no_bad_input():
    case = small("x = u + d", "x^2 + v^2", {"problem": {"constraints": {"x": {"lower": 9}}}})
    with pytest.raises(DrtoError, match="nominal steady optimum was not found") as raised:
        design(case)
    assert not isinstance(raised.value, CaseError)
