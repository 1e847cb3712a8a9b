"""The cases of Schultz (2015), Dal Ri (2014) and Cortez and Pinto (2014), against recomputed values."""

import numpy as np
import pytest
from pytest import approx

from drto.case.case import Case
from drto.errors import CaseError
from drto.studies.design.study import design

FULL_GRID = {"X1": 11, "T1": 17, "T200": 11}


def by_set(result):
    return {frozenset(each.variables): each for each in result.structures}


def losses(structure):
    return structure.nonlinear_loss, structure.nonlinear_mean_loss


def direction(structure, names):
    weights = np.array([structure.held[0].weights.get(name, 0.0) for name in names])
    return weights / np.linalg.norm(weights) * np.sign(weights[1])


def test_the_reactors_optimum_derivatives_and_single_variables(study):
    result = study("reversible_cstr")
    assert result.optimum.objective == approx(-0.514931, rel=1e-5)
    assert result.optimum.values == approx(
        {"Ca": 0.497654, "Cb": 0.502346, "T": 426.8034, "Ti": 424.2917}, 1e-5
    )
    local = result.derivatives
    assert local.gain.ravel() == approx([-0.001160, 0.001160, 1.005799, 1], rel=1e-3)
    assert local.disturbance_gain.T.ravel() == approx(
        [0.494741, 0.505259, 2.526294, 0, 0.277985, 0.722015, -1.389926, 0], rel=1e-5
    )
    assert [*local.hessian[0], *local.cross_hessian[0]] == approx([2.33308e-4, -0.001771, 0.008734], rel=1e-3)
    assert local.sensitivity.T.ravel() == approx(
        [0.48594, 0.51406, 10.1620, 7.5917, 0.32140, 0.67860, -39.0421, -37.4351], rel=1e-4
    )
    ranked = result.structures
    assert [each.variables for each in ranked] == [["Ti"], ["T"], ["Ca"], ["Cb"]]
    assert [each.worst_loss for each in ranked] == approx([0.015347, 0.016920, 2.65825, 5.66606], rel=1e-4)
    assert [*losses(ranked[0]), *losses(ranked[1])] == approx(
        [0.028904, 0.006088, 0.032763, 0.006696], rel=1e-3
    )
    assert [losses(each) for each in ranked[2:]] == [(None, None)] * 2
    assert [each.variables for each in result.sensors[1:3]] == [["Cb", "Ti"], ["Ca", "Cb", "Ti"]]
    assert [each.worst_loss for each in result.sensors[1:]] == approx(
        [0.008084, 0.000264, 0.000264], rel=3e-3
    )


def test_the_reactors_singular_values(study):
    ranked = study("reversible_cstr", method="minimum-singular-value").structures
    assert [(2 * each.worst_loss) ** -0.5 for each in ranked] == approx(
        [4.6737, 4.3148, 0.3011, 0.2064], rel=1e-3
    )


def test_the_reactors_null_spaces(study):
    found = by_set(study("reversible_cstr", method="null-space"))
    for names, weights, expected in [
        (("Ca", "Cb", "T"), (-0.77149, 0.63622, 0.004707), (0.001333, 0.000205)),
        (("Ca", "Cb", "Ti"), (-0.76355, 0.64572, 0.005150), (0.001293, 0.000196)),
        (("Cb", "T", "Ti"), (-0.91774, 0.26647, -0.29455), (0.001644, 0.000218)),
        (("Ca", "T", "Ti"), (-0.94058, 0.23096, -0.24895), (0.003374, 0.000330)),
    ]:
        assert direction(found[frozenset(names)], names) == approx(weights, abs=2e-5)
        assert losses(found[frozenset(names)]) == approx(expected, rel=3e-3)


def test_the_reactors_combinations_of_all_four(study):
    (best,) = study("reversible_cstr", method="minimum-loss").structures
    assert direction(best, ("Ca", "Cb", "T", "Ti")) == approx(
        (-0.761512, 0.648130, 0.000113, 0.005187), abs=2e-6
    )
    assert losses(best) == approx((0.001288, 0.000193), rel=3e-3)
    (extended,) = study("reversible_cstr", method="extended-null-space").structures
    assert extended.worst_loss == approx(0.000270, rel=3e-3)


def test_given_combinations_on_the_reactor(study):
    given = [["0.999475 * Cb + 0.032399 * Ti"], ["-0.637221 * T + 0.770681 * Ti"]]
    second, first = study("reversible_cstr", structures=given).structures
    assert (first.held[0].setpoint, *losses(first)) == approx((14.2487, 0.022553, 0.004297), rel=1e-3)
    assert (second.held[0].setpoint, *losses(second)) == approx((55.025, 0.013677, 0.004063), rel=1e-3)


@pytest.mark.parametrize(
    ("criterion", "setpoints", "own", "checked"),
    [
        ("mean", (418.758, 421.167), (0.003639, 0.004310), (0.013680, 0.002383, 0.016182, 0.002830)),
        ("worst", (417.478, 419.874), (0.010917, 0.013147), (0.010917, 0.002606, 0.013147, 0.003041)),
    ],
)
def test_the_reactors_best_setpoints(study, criterion, setpoints, own, checked):
    result = study("reversible_cstr", method="bopsoc", criterion=criterion, forbid=["Cb"], starts=1)
    assert [each.variables for each in result.structures] == [["Ti"], ["T"]]
    assert [each.held[0].setpoint for each in result.structures] == approx(setpoints, abs=0.005)
    assert [getattr(each, f"{criterion}_loss") for each in result.structures] == approx(own, rel=1e-3)
    assert [loss for each in result.structures for loss in losses(each)] == approx(checked, rel=1e-3)
    assert [(each.variables, each.reason[:10]) for each in result.rejected] == [(["Ca"], "infeasible")]


def test_classic_control_of_the_recycle_plant(study):
    result = study("recycle", method="nonlinear", grid=5, forbid=["F"])
    assert result.scenarios.objective == approx([-0.02651, 0.96794, 2.18276, 3.24489, 4.21167], abs=1e-4)
    assert {tuple(each.active): each.scenarios for each in result.scenarios.regions} == {
        ("F >= 3",): [0],
        ("Vr <= 5",): [1],
        ("F <= 30",): [2, 3, 4],
    }
    assert len(result.structures) + len(result.rejected) == 45
    first, second = (each for each in result.structures if each.feasible)
    assert (first.variables, second.variables) == (["Vr", "Ya"], ["Vr", "Cbr"])
    assert first.confirmation.losses == approx([10.0323, 3.0167, 0, 3.1892, 10.9049], abs=2e-4)
    assert second.nonlinear_loss == approx(11.0222, rel=1e-4)
    assert first.confirmation.mean_percent is None


def test_published_setpoints_of_the_recycle_plant(study):
    given = [
        {"Car": 1.74, "Fr": 11.8, "Vr": 0.699},
        {"Fr": 7.12, "Vr": 0.5, "Ya": 0.954},
        {"Fr": 3.25, "Vr": 0.5, "Ya": 0.954},
        {"Cbr": 0.0536, "Fr": 20.43, "Ya": 0.972},
    ]
    temperatures = [{"T": each} for each in range(90, 131, 10)]
    ranked = study("recycle", structures=given, scenarios=temperatures, weights=[1, 2, 2, 2, 1]).structures
    assert [each.nonlinear_loss for each in ranked[:3]] == approx([2.434, 3.336, 5.122], rel=1e-3)
    # The published mean's weights add up to 0.8.
    assert [0.8 * each.nonlinear_mean_loss for each in ranked[1:3]] == approx([2.017, 1.798], rel=1e-3)
    assert ranked[3].confirmation.infeasible == {"breaks Vr <= 5": [0]}


@pytest.mark.parametrize(
    ("criterion", "loss", "setpoints"),
    [("worst", 0.8046, (1.8351, 16.601, 0.12295)), ("mean", 0.7380, (1.8435, 16.457, 0.12421))],
)
def test_the_best_setpoints_of_the_recycle_plants_best_set(study, criterion, loss, setpoints):
    (best,) = study("recycle", method="bopsoc", criterion=criterion, force=["Car", "Fr", "Cd"]).structures
    assert best.feasible
    assert getattr(best, f"{criterion}_loss") == approx(loss, rel=1e-3)
    assert [each.setpoint for each in best.held] == approx(setpoints, rel=1e-3)


@pytest.mark.system
def test_bopsoc_beats_the_published_structure_of_the_recycle_plant(case):
    result = design(case("recycle", method="bopsoc"))
    assert [set(each.variables) for each in result.structures[:4]] == [
        {"Car", "Fr", "Cd"},
        {"Fr", "Ca", "Cb"},
        {"F", "Car", "Cd"},
        {"Fr", "Ca", "Cd"},
    ]
    assert [each.worst_loss for each in result.structures[:4]] == approx(
        [0.8046, 1.0024, 1.0597, 1.1343], 1e-3
    )
    assert result.structures[0].nonlinear_loss <= 0.813
    assert sum(each.reason.startswith("dependent") for each in result.rejected) == 37


def test_the_evaporators_local_model(study):
    result = study("evaporator", inputs=["F200", "F1"], grid=2, starts=0)
    assert result.optimum.objective == approx(-582.233, abs=0.01)
    assert sorted(result.optimum.active) == ["P100 <= 400", "X2 >= 35.5"]
    assert [result.optimum.values[name] for name in result.derivatives.candidates] == approx(
        [9.4690, 1.3337, 24.721, 8.1353, 88.400, 81.066, 51.412, 9.4342, 217.74, 45.550], rel=1e-4
    )
    assert result.derivatives.hessian.ravel() == approx([0.005564, -0.133386, -0.133386, 16.7366], rel=1e-3)
    assert result.derivatives.cross_hessian.ravel() == approx(
        [0.022588, 0.000055, -0.001124, -158.373, -1.16142, 1.48386], rel=1e-4, abs=1e-6
    )
    assert [(each.variables, (each.worst_loss, each.mean_loss)) for each in result.structures[:2]] == [
        (["F3", "F200"], approx((56.713, 3.808), rel=1e-3)),
        (["F3", "T201"], approx((57.140, 4.330), rel=1e-3)),
    ]
    best = {each.size: (each.variables, each.worst_loss) for each in result.sensors}
    assert best[3] == (["F2", "F100", "F200"], approx(11.664, rel=1e-3))
    assert best[4] == (["F2", "F3", "F100", "T201"], approx(9.219, rel=1e-3))
    assert best[5] == (["F2", "F3", "F100", "F200", "T201"], approx(8.036, rel=1e-3))
    assert best[10][1] == approx(7.501, rel=1e-3)


def test_the_evaporators_other_local_methods(study):
    def best(**keys):
        return study("evaporator", grid=2, starts=0, leaders=1, **keys).structures[0]

    by_mean = best(method="minimum-loss", size=4, criterion="mean")
    assert (by_mean.variables, by_mean.mean_loss) == (["F2", "F3", "F200", "T201"], approx(0.4545, rel=1e-3))
    extended = best(method="extended-null-space")
    assert (extended.worst_loss, extended.mean_loss) == approx((8.702, 0.2250), rel=1e-3)
    by_gain = best(method="minimum-singular-value")
    assert (by_gain.variables, (2 * by_gain.worst_loss) ** -0.5) == (
        ["F3", "F200"],
        approx(0.07756, rel=1e-3),
    )


def test_the_evaporator_with_the_other_latent_heat(study):
    result = study(
        "evaporator", {"model": {"parameters": {"latent_heat": 38.9}}}, grid=2, starts=0, leaders=1
    )
    assert result.optimum.objective == approx(-574.907, abs=0.01)


def test_the_evaporators_pairs_on_the_full_grid(study):
    result = study("evaporator", method="nonlinear", criterion="mean", grid=FULL_GRID, starts=0)
    assert (len(result.rejected), sum(each.feasible for each in result.structures)) == (6, 15)
    assert [each.variables[0] for each in result.structures[:5]] == ["F3", "F100", "T2", "T3", "P2"]
    figures = [(each.confirmation.mean_percent, *losses(each)) for each in result.structures[:3]]
    expected = [(4.3766, 79.997, 20.294), (4.5211, 98.807, 20.773), (4.5309, 93.806, 21.195)]
    assert np.array(figures) == approx(np.array(expected), rel=1e-3)
    counts = {each.active[-1]: len(each.scenarios) for each in result.scenarios.regions}
    assert (counts["P2 >= 40"], counts["P2 <= 80"]) == (633, 56)


def test_the_published_null_space_of_the_evaporator_is_rejected(study):
    with pytest.raises(CaseError, match=r"needs 5, but F1, F2, F5, F100, T201 give 4.*balance"):
        study("evaporator", method="null-space", force=["F1", "F2", "F5", "F100", "T201"])


def test_a_valid_null_space_of_the_evaporator_is_reported_where_it_fails(study):
    names = ["F3", "F200", "F2", "F100", "T201"]
    result = study("evaporator", method="null-space", force=names, grid=FULL_GRID, starts=0)
    (found,) = result.structures
    weights = np.array([[each.weights.get(name, 0.0) for name in names] for each in found.held[:2]])
    assert np.linalg.solve(weights[:, :2], weights[:, 2:]).ravel() == approx(
        [-71.355, 5.5976, -0.57859, -793.65, 99.792, 0.097763], rel=1e-3
    )
    check = found.confirmation
    assert (found.feasible, found.nonlinear_loss) == (False, None)
    assert check.failures == np.isnan(check.losses).sum() == approx(820, abs=5)
    assert (check.mean_percent, check.mean, check.worst) == approx((0.195, 1.82, 10.54), rel=3e-3)
    assert "feasible" in result.warnings[0]


def test_himmelblaus_maxima_are_ranked_by_their_margins():
    document = {
        "model": {
            "equations": "height = 200 - (x^2 + y - 11)^2 - (x + y^2 - 7)^2",
            "variables": {"height": 0},
            "inputs": {"x": 1, "y": 1},
        },
        "problem": {"maximize": "height", "controls": {name: {"lower": -5, "upper": 5} for name in "xy"}},
    }
    optima = design(Case.from_document(document), method="pairing").pairing.optima
    assert [each.objective for each in optima] == approx([200] * 4)
    assert np.array([[*each.controls.values(), *each.margins.values()] for each in optima]) == approx(
        np.array(
            [
                [-2.80512, 3.13131, 63.645, 79.136],
                [-3.77931, -3.28319, 88.016, 59.984],
                [3.58443, -1.84813, 97.840, 22.379],
                [3, 2, 54, 14],
            ]
        ),
        abs=0.002,
    )


def test_the_evaporators_regulatory_pairs(study):
    pairing = study("evaporator", method="pairing", grid=2, inputs=["F200", "F1"]).pairing
    assert pairing.gains.ravel() == approx(
        [-13.000, 1.9715, 0.16424, 0.06258, 5.0400, 1.0068, 0.08387, -0.06112], rel=1e-3
    )
    assert pairing.angles.ravel() == approx(
        [41.93, 46.52, 46.52, 57.61, 75.17, 71.83, 71.83, 62.34], abs=0.01
    )
    assert (pairing.pairs, pairing.supervisory_inputs) == ({"X2": "F1", "P2": "F200"}, ["F3"])
    best = pairing.optima[0]
    assert best.margins == approx({"F200": -0.128, "F1": 16.60}, abs=0.005)
    assert not best.robust and min(best.eigenvalues) > 0


def test_the_reactors_supervisory_combination(study):
    result = study("reversible_cstr", method="pairing")
    assert 1e3 * result.pairing.index.ravel() == approx([0.1134, -2.4433, -0.5670, 2.3299], rel=1e-3)
    (found,) = result.structures
    assert found.held[0].weights == approx({"Ca": 9.665, "Cb": -208.25, "T": -48.33, "Ti": 198.58}, rel=1e-3)
    assert losses(found) == approx((0.0280, 0.00615), rel=1e-3)


def test_the_splitters_best_subsets_are_proven_and_confirmed(study):
    result = study("splitter", method="minimum-loss", size=5, leaders=2, grid=2, starts=0)
    assert len(result.derivatives.candidates) >= 40
    assert [(each.size, each.proven) for each in result.sensors[:4]] == [(size, True) for size in range(2, 6)]
    assert np.all(np.diff([each.worst_loss for each in result.sensors]) <= 1e-9)
    assert result.structures[0].feasible
