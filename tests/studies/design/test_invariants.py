"""What must hold on any plant."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from drto.case.case import Case
from drto.studies.design.classic import RANKINGS
from drto.studies.design.local import ExtendedNullSpace, LocalModel, MinimumLoss, NullSpace
from drto.studies.design.study import design
from drto.studies.design.subsets import Choice, best_subsets

seeds = st.integers(0, 2**32 - 1)


class Plant:
    """Random derivatives, in units that differ widely."""

    def __init__(self, seed, count=8):
        self.random = random = np.random.default_rng(seed)
        self.inputs, self.disturbances = int(random.integers(1, 4)), int(random.integers(1, 4))
        width, units = self.inputs + self.disturbances, 10 ** random.uniform(-3, 3, count)
        self.gains = random.normal(size=(count, width)) * units[:, None]
        root = random.normal(size=(width, 2 * width))
        self.hessian, self.sizes = root @ root.T, random.uniform(0.1, 3, self.disturbances)
        self.errors = units * 10 ** random.uniform(-2, 0, count)

    def model(self, change=None):
        change = np.eye(len(self.hessian)) if change is None else change
        return LocalModel.of(self.gains @ change, change.T @ self.hessian @ change, self.sizes, self.errors)

    def subsets(self, size):
        return np.array(list(combinations(range(len(self.gains)), size)))


@given(seeds)
def test_the_worst_loss_is_that_of_the_quadratic_cost_at_the_worst_unit_upset(seed):
    plant = Plant(seed)
    free, held = plant.inputs, plant.random.normal(size=(plant.inputs, 8)) / plant.errors
    offsets = []
    for upset in np.eye(plant.disturbances + 8):
        disturbance, error = upset[:-8] * plant.sizes, upset[-8:] * plant.errors
        inputs = -np.linalg.solve(
            held @ plant.gains[:, :free], held @ (plant.gains[:, free:] @ disturbance + error)
        )
        offsets.append(
            inputs + np.linalg.solve(plant.hessian[:free, :free], plant.hessian[:free, free:] @ disturbance)
        )
    form = np.array(offsets) @ plant.hessian[:free, :free] @ np.array(offsets).T / 2
    assert plant.model().losses(plant.subsets(8), held[None])[0] == approx(np.linalg.eigvalsh(form)[-1])


@given(seeds, st.sampled_from(sorted(RANKINGS)))
def test_losses_do_not_depend_on_the_choice_of_inputs(seed, method):
    plant = Plant(seed)
    change = np.eye(len(plant.hessian))
    change[: plant.inputs] += 0.3 * plant.random.normal(size=(plant.inputs, len(change)))
    subsets = plant.subsets(int(plant.random.integers(plant.inputs, 8)))
    scores = [RANKINGS[method](plant.model(each), "worst").score(subsets) for each in (None, change)]
    assert scores[0] == approx(scores[1], rel=1e-5)


def test_the_evaporators_losses_do_not_depend_on_its_inputs(study):
    first, second = (
        study(
            "evaporator", method="minimum-loss", size=3, inputs=inputs, grid=2, starts=0, leaders=3
        ).structures
        for inputs in (["F200", "F1"], ["F3", "F200"])
    )
    for one, other in zip(first, second, strict=True):
        assert one.variables == other.variables
        assert (one.worst_loss, one.confirmation.worst) == approx(
            (other.worst_loss, other.confirmation.worst)
        )


@given(seeds)
def test_losses_do_not_depend_on_the_scaling_of_the_combination(seed):
    plant = Plant(seed)
    model, subsets = plant.model(), plant.subsets(6)
    held = plant.random.normal(size=(len(subsets), plant.inputs, 6)) / plant.errors[subsets][:, None]
    mixing = plant.random.normal(size=(plant.inputs, plant.inputs)) * 10 ** plant.random.uniform(-4, 4)
    assert np.array(model.losses(subsets, mixing @ held)) == approx(
        np.array(model.losses(subsets, held)), 1e-5
    )


@given(seeds, st.sampled_from(["worst", "mean"]))
def test_nothing_beats_the_minimum_loss_combination(seed, criterion):
    plant = Plant(seed)
    model, size = plant.model(), int(plant.random.integers(plant.inputs, 9))
    subsets = plant.subsets(size)
    least = MinimumLoss(model, criterion).score(subsets) * (1 - 1e-7)
    assert np.all(least <= NullSpace(model, criterion).score(subsets))
    assert np.all(least <= ExtendedNullSpace(model, criterion).score(subsets))
    for single in combinations(range(size), plant.inputs):
        held = np.tile(np.eye(size)[list(single)], (len(subsets), 1, 1))
        assert np.all(least <= model.losses(subsets, held)[criterion == "mean"])


@given(seeds)
def test_the_null_space_ignores_the_disturbances(seed):
    plant = Plant(seed)
    model = plant.model()
    subsets = plant.subsets(int(plant.random.integers(plant.inputs + plant.disturbances, 9)))
    assert NullSpace(model, "worst").combinations(subsets) @ model.drift[subsets] == approx(0, abs=1e-6)


@settings(max_examples=60)
@given(seeds, st.sampled_from(sorted(RANKINGS)), st.sampled_from(["worst", "mean"]), st.integers(1, 4))
def test_branch_and_bound_agrees_with_enumeration(seed, method, criterion, keep):
    plant = Plant(seed, count=10)
    plant.gains[1], plant.gains[2] = 3 * plant.gains[0], 0
    plant.errors[3] = 0
    single = method == "minimum-singular-value"
    ranking = RANKINGS[method](plant.model(), "worst" if single else criterion)
    size = plant.inputs if single else int(plant.random.integers(plant.inputs, 8))
    forced = (5,) * int(plant.random.integers(2))
    groups = (((6, 7, 8), 1),) * int(plant.random.integers(2))
    choice = Choice(forced, tuple(sorted({*range(10)} - {*forced, 9})), groups)
    every = np.array(list(choice.every(size)), dtype=int).reshape(-1, size)
    scores = np.sort(ranking.score(every))[:keep] if len(every) else np.empty(0)
    found = best_subsets(ranking, choice, size, keep, at_once=2)
    assert [ranking.score(np.array([each]))[0] for each in found] == approx(
        scores[np.isfinite(scores)], rel=1e-6
    )
    assert all(each in every.tolist() for each in found)


def test_branch_and_bound_scores_only_a_few_of_the_subsets():
    scored = []

    class Counting(MinimumLoss):
        def bound(self, subsets, missing, size):
            scored.append(len(subsets))
            return super().bound(subsets, missing, size)

    choice = Choice((), tuple(range(36)))
    best_subsets(Counting(Plant(1, count=36).model(), "worst"), choice, 8, 1)
    assert sum(scored) < choice.count(8) / 100


def random_plant(seed):
    """Two inputs, a limit that may or may not be active, and a curved balance."""
    a, b, c, limit = np.random.default_rng(seed).uniform(0.3, 1.5, 4).tolist()
    return {
        "model": {
            "equations": f"x + 0.1 * x^3 = u + {a} * d\nz = v - {b} * x + 0.2 * d^2",
            "variables": {"x": 0, "z": 0},
            "inputs": {"u": 0, "v": 0, "d": 0},
        },
        "problem": {
            "minimize": f"(x - 1)^2 + (z - {c} * d)^2 + 0.3 * (u - v)^2",
            "controls": {"u": {"lower": -6, "upper": 6}, "v": {"lower": -6, "upper": 6}},
            "constraints": {"x": {"upper": limit}},
        },
        "design": {
            "disturbances": {"d": [-0.5, 1]},
            "candidates": dict.fromkeys("uvxz", 0.01),
            "scenarios": [{"d": -0.5}, {"d": 0.1}, {"d": 1}],
            "starts": 0,
        },
    }


@pytest.mark.parametrize("criterion", ["worst", "mean"])
@settings(max_examples=3)
@given(seed=seeds)
def test_bopsoc_is_never_worse_than_its_variants(seed, criterion):
    case = Case.from_document(random_plant(seed)).merged({"design": {"criterion": criterion}})

    def loss(method):
        best = design(case, method=method, workers=1).structures[0]
        return best.nonlinear_loss if criterion == "worst" else best.nonlinear_mean_loss

    full, after, classic = loss("bopsoc"), loss("soc-bop"), loss("nonlinear")
    assert full <= after + 1e-8 <= classic + 2e-8
    assert full <= min(loss("bop-soc"), loss("local-bopsoc")) + 1e-8
