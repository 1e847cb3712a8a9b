import shlex

import numpy as np
import pytest

from drto.case.case import Case
from drto.case.files import load_case, shipped
from drto.solver.solve import solve_case
from drto.studies.diagnosis.diagnose import diagnose
from drto.studies.diagnosis.edits import spelled

# A heated tank. Its temperature answers the power only through the jacket, so it cannot stop at once.
HEALTHY = Case.from_document(
    {
        "model": {
            "equations": "der(T) = jacket - T\nder(jacket) = power - jacket\nrate := T",
            "variables": {"T": 1.0, "jacket": 1.0},
            "inputs": {"power": 1.0},
        },
        "problem": {
            "maximize": "integral(rate - 0.1 * power^2)",
            "horizon": 6,
            "controls": {"power": {"lower": 0, "upper": 4}},
            "constraints": {"hot": {"of": "T", "upper": 2, "sigma": 0.05}},
        },
        "solver": {"tolerance": 1e-3, "detect_structure": False},
    }
)


def limits(**constraints):
    return {"problem": {"constraints": constraints}}


FAULTS = {
    "start beyond a soft limit": ("start_outside", ["hot"], {"model": {"variables": {"T": 2.5}}}),
    "start beyond a hard limit": (
        "start_outside",
        ["hot"],
        {"model": {"variables": {"T": 2.5}}, **limits(hot={"sigma": None})},
    ),
    "hot jacket": ("heading_out", ["hot"], {"model": {"variables": {"T": 1.9, "jacket": 4}}}),
    "step of the band": (
        "recipe_step",
        ["band"],
        limits(band={"of": "T", "lower": [[3, 0.9], [3, 1.6]], "upper": [[3, 1.1], [3, 1.9]], "sigma": 0.05}),
    ),
    "step of a disturbance": (
        "recipe_step",
        ["hot"],
        {
            "model": {
                "equations": "der(T) = jacket - T + heat\nder(jacket) = power - jacket\nrate := T",
                "inputs": {"heat": [[3, 0], [3, 3]]},
            }
        },
    ),
    "two limits among four": (
        "limits_in_conflict",
        ["hot", "made"],
        limits(
            made={"of": "integral(rate)", "lower": 13, "at": "final"},
            cold={"of": "T", "lower": 0.5},
            wall={"of": "jacket", "upper": 3.9},
        ),
    ),
    "three limits": (
        "limits_in_conflict",
        ["a", "b", "c"],
        limits(
            a={"of": "T", "lower": 1.5, "at": "final"},
            b={"of": "jacket", "lower": 1.5, "at": "final"},
            c={"of": "T + jacket", "upper": 2.5, "at": "final"},
        ),
    ),
    "a limit against a domain": (
        "limits_in_conflict",
        ["jacket", "warm"],
        {
            "model": {"variables": {"jacket": {"upper": 1.5}}},
            **limits(warm={"of": "T", "lower": 1.8, "at": [5]}),
        },
    ),
    "one element": ("mesh_too_coarse", [], {"solver": {"elements": 1, "adapt": "none"}}),
    "moves too far apart": (
        "mesh_too_coarse",
        ["power"],
        {
            "problem": {
                "controls": {"power": {"interval": 6}},
                "constraints": {"warm": {"of": "T", "lower": 1.8, "at": [2]}},
            }
        },
    ),
    "free power": (
        "unbounded",
        ["power"],
        {
            "problem": {
                "maximize": "integral(rate)",
                "controls": {"power": {"upper": None}},
                "constraints": {"hot": {"enabled": False}},
            }
        },
    ),
    "logarithm of a control": (
        "model_undefined",
        ["power"],
        {"problem": {"maximize": "integral(rate - log(power))", "controls": {"power": {"lower": -1}}}},
    ),
    "root of a state": (
        "model_undefined",
        ["jacket"],
        {
            "model": {
                "equations": "der(T) = sqrt(jacket - 0.5) - T\nder(jacket) = power - jacket\nrate := T",
            },
            "problem": {"maximize": "integral(rate - power)"},
        },
    ),
    "one equality twice": (
        "singular_structure",
        ["end", "again"],
        limits(
            end={"of": "T", "equals": 1.5, "at": "final"}, again={"of": "2 * T", "equals": 3, "at": "final"}
        ),
    ),
    "nominal too small": ("bad_scaling", ["T"], {"model": {"variables": {"T": {"nominal": 1e-12}}}}),
    "nominal too large": ("bad_scaling", ["T"], {"model": {"variables": {"T": {"nominal": 1e12}}}}),
    "few iterations": ("slow_convergence", [], {"solver": {"nlp": {"max_iter": 3}}}),
    "no time": ("slow_convergence", [], {"solver": {"time_limit": 1e-6}}),
}


def first_of_its_kind(name):
    return name == next(each for each, (kind, *_) in FAULTS.items() if kind == FAULTS[name][0])


@pytest.mark.parametrize(
    ("kind", "names", "fault"),
    [
        pytest.param(*FAULTS[k], id=k, marks=() if first_of_its_kind(k) else pytest.mark.system)
        for k in FAULTS
    ],
)
def test_a_planted_fault_is_named_and_its_advice_mends_it(kind, names, fault):
    case = HEALTHY.merged(fault)
    found = diagnose(case, depth=1)
    assert [(each.kind, sorted(each.names)) for each in found.findings] == [(kind, sorted(names))], (
        found.verdict
    )
    assert found.verdict.startswith(found.findings[0].message)
    mended = solve_case(case.merged(found.changes))
    assert found.mended and mended.status == "optimal" and mended.verification.passed


@pytest.mark.parametrize(
    ("equations", "kind"),
    [
        ("der(T) = jacket - T\nrate := T", "singular_structure"),
        ("der(T) = log(T - 1) + power\nder(jacket) = -jacket\nrate := T", "model_undefined"),
    ],
)
def test_a_model_that_cannot_start_gets_a_verdict(equations, kind):
    found = diagnose(HEALTHY.merged({"model": {"equations": equations}}))
    assert (found.status, found.findings[0].kind) == ("failed", kind)


@pytest.mark.parametrize(
    "name",
    [
        "batch_reactor",
        "cstr_transition",
        "williams_otto",
        "benchmarks/bryson_denham",
        "benchmarks/minimum_time_car",
    ],
)
@pytest.mark.system
def test_a_healthy_case_raises_no_alarm(name):
    found = diagnose(load_case(shipped(f"models/{name}.toml"), {"solver": {"tolerance": 1e-3}}))
    assert found.findings == [] and found.verdict.startswith("Nothing is wrong")
    assert found.tests["feasibility"].status == "optimal"


def test_a_fair_fixed_mesh_and_a_steady_problem_raise_no_alarm():
    assert diagnose(HEALTHY.merged({"solver": {"adapt": "none", "elements": 60}})).findings == []
    assert diagnose(HEALTHY, steady=True).findings == []


def test_the_three_test_cases_tell_feasibility_from_flexibility():
    tests = diagnose(HEALTHY.merged(FAULTS["hot jacket"][2]), depth=1).tests
    assert [each.status for each in tests.values()] == ["infeasible", "optimal", "relaxed"]
    assert tests["utopia"].objective > tests["flexibility"].objective


def test_slopes_by_each_move_are_those_of_the_closed_form():
    document = {
        "model": {"equations": "der(x) = u - x", "variables": {"x": 0}, "inputs": {"u": 0}},
        "problem": {
            "maximize": "3 * final(x)",
            "horizon": 2,
            "controls": {"u": {"lower": 0, "upper": 1}},
            "constraints": {"spent": {"of": "integral(u)", "upper": 5, "at": "final"}},
        },
        "solver": {"adapt": "none", "detect_structure": False, "elements": 8},
    }
    details = diagnose(Case.from_document(document)).details
    moves = details.sensitivities["u"]
    assert moves.objective == pytest.approx(3 * (np.exp(moves.end - 2) - np.exp(moves.start - 2)), rel=1e-5)
    assert moves.limits["spent"] == pytest.approx(np.full(8, 0.25))
    assert details.sizes["degrees_of_freedom"] == 8 and not details.limits["spent"].active


def test_the_course_shows_restoration_and_the_worst_rows():
    case = HEALTHY.merged(FAULTS["hot jacket"][2])
    course = diagnose(case, depth=3).course
    assert course.iterations[-1].restoration and not course.iterations[0].restoration
    assert course.worst_rows[0].name in ("hot", "der(T)", "der(jacket)") and course.worst_rows[0].time < 1.5
    assert [each.number for each in diagnose(case, stop_at=2).course.iterations] == [0, 1, 2]


@pytest.mark.system
def test_the_printed_advice_mends_the_case_on_the_command_line(cli, tmp_path):
    case, page = shipped("models/infeasible/batch_hot_start.toml"), tmp_path / "page.html"
    rough = ["--set", "solver.tolerance=1e-3"]
    found = cli("diagnose", case, "--json", "--depth", 3, "--plot", page, *rough).json
    assert [each["kind"] for each in found["findings"]] == ["start_outside", "limits_in_conflict"]
    assert "Iterations" in page.read_text("utf-8")
    options = shlex.split(" ".join(spelled(found["changes"])))
    assert cli("solve", case, "--json", *options, *rough).json["status"] == "optimal"


def test_a_misspelt_name_is_bad_input_and_no_finding(cli):
    ran = cli("diagnose", shipped("models/batch_reactor.toml"), "--set", "problem.maximize=final(CX)")
    assert ran.status == 2 and "CX" in ran.err
