"""PI loops, their tuning, and the exported case."""

import numpy as np
import pytest
from pytest import approx

from drto.case.case import Case
from drto.case.files import load_case, shipped
from drto.errors import CaseError
from drto.model.compile import model_of
from drto.model.integrate import integrate
from drto.model.profile import Profile
from drto.solver.solve import solve_case
from drto.studies.design.closed_loop import closed_loop
from drto.studies.design.study import design

REACTOR = shipped("models/design/reversible_cstr.toml")


def lags(**keys):
    """Two lags with the gains [[1, 4], [-2, 1]], whose relative gains are [[1, 8], [8, 1]] / 9."""
    return Case.from_document(
        {
            "model": {
                "equations": "3 * der(x) = u + 4 * v + d - x\n5 * der(y) = v - 2 * u - y",
                "variables": {"x": 0, "y": 0},
                "inputs": {"u": 0, "v": 0, "d": 0},
            },
            "problem": {
                "minimize": "(x - 1)^2 + y^2",
                "controls": {name: {"lower": -5, "upper": 5} for name in "uv"},
            },
            "design": {"disturbances": {"d": [0, 1]}, "candidates": {"x": 0.1, "y": 0.1}, "grid": 2, **keys},
        }
    )


def settings(result):
    return [(each.control, each.held.expression(), each.gain, each.reset_time) for each in result.loops]


def test_loops_are_paired_by_relative_gain_and_tuned_to_twice_the_speed():
    result = design(lags(), loops=True)
    assert settings(result) == [("u", "y", approx(-1), approx(5)), ("v", "x", approx(0.5), approx(3))]
    assert [each.relative_gain for each in result.loops] == approx([8 / 9] * 2)


def test_a_given_pairing_and_tuning_are_kept():
    result = design(lags(loops={"u": {"holds": "x", "gain": 0.3, "reset_time": 7}}), loops=True)
    assert settings(result) == [("u", "x", 0.3, 7), ("v", "y", approx(2), approx(5))]


def test_unstable_settings_are_warned_of():
    assert (
        "unstable"
        in design(lags(loops={"u": {"gain": 3}, "v": {"gain": -3, "holds": "x"}}), loops=True).warnings[0]
    )


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({"loops": {"w": {}}}, {}, "no loop of this structure moves 'w'"),
        ({"loops": {"u": {"holds": "z"}}}, {}, "'z' is not left to hold"),
        ({}, {"structure": 2}, "there is no structure 2"),
        ({"tuning": {"population": 1000, "generations": 1000}}, {"tune": True}, "too large"),
    ],
)
def test_bad_loops_are_refused(keys, options, message):
    with pytest.raises(CaseError, match=message):
        design(lags(**keys), loops=True, **options)


def test_tuning_lowers_the_error_that_a_step_leaves():
    case = lags(tuning={"population": 6, "generations": 3})
    first, best = design(case, loops=True), design(case, tune=True)

    def error(result):
        model = model_of(closed_loop(case, result.loops)).with_values({"x": 1.0})
        model = model.following({"d": Profile.of(1.0)})
        return integrate(model, [0, 60], integrands=(model.symbol("x") - 1) ** 2, tolerance=1e-8).integrals[0]

    assert best.tuning.after < best.tuning.before / 2
    assert error(best) < error(first) / 2


def test_the_exported_case_settles_at_the_predicted_loss_and_its_setpoint_can_be_optimized(cli, tmp_path):
    target = tmp_path / "loops.toml"
    options = ["--method", "minimum-loss", "--size", 2, "--set", "model.parameters.tau=50", "--json"]
    result = cli("design", REACTOR, *options, "--set", "design.grid=2", "--export", target).json
    assert 'extends = "' in target.read_text()
    corner = {name: values[1] for name, values in result["scenarios"]["disturbances"].items()}
    optimum, loss = result["scenarios"]["objective"][1], result["structures"][0]["confirmation"]["losses"][1]
    model = model_of(load_case(target)).following({name: Profile.of(each) for name, each in corner.items()})
    cost = integrate(model, [0, 3000], tolerance=1e-9).evaluate(model.symbol("cost"))[-1, 0]
    assert cost - optimum == approx(loss, rel=1e-4)
    solution = solve_case(load_case(target, {"model": {"inputs": corner}}), steady=True)
    assert solution.objective == approx(optimum, rel=1e-6)
    assert np.abs(solution.trajectories["Ti_loop.setpoint"][0] - result["loops"][0]["held"]["setpoint"]) > 0.1


def test_an_export_after_a_removal_stands_alone(cli, tmp_path):
    target = tmp_path / "loops.toml"
    assert cli("design", REACTOR, "--unset", "problem.horizon", "--export", target).status == 0
    assert "extends" not in target.read_text()
    assert load_case(target).problem.horizon is None


def test_the_export_of_a_unit_is_no_longer_tied_to_the_tags_of_its_controls(cli, tmp_path):
    target = tmp_path / "loops.toml"
    table = (
        'design={ disturbances.Fa = [1.5, 2.2], candidates = { "Fb / Fa" = "2 %" }, grid = 2, starts = 0 }'
    )
    assert cli("design", shipped("config/reactor.toml"), "--set", table, "--export", target).status == 0
    exported = load_case(target)
    assert (exported.plant, exported.setpoints) == (None, {})
    assert exported.model.connections["T_loop.measured"] == "G"


def test_only_an_earlier_export_is_written_over(cli, tmp_path):
    original = tmp_path / "reactor.toml"
    original.write_bytes(REACTOR.read_bytes())
    ran = cli("design", original, "--export", original)
    assert (ran.status, original.read_bytes()) == (2, REACTOR.read_bytes())
    assert [cli("design", original, "--export", tmp_path / "loops.toml").status for _ in range(2)] == [0, 0]
