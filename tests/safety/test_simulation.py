"""A short run of the fault simulation, and proof that it would notice a hole in the guard."""

import ast
from pathlib import Path

import pytest

from drto.loop.guard import CHECKS
from tests.safety import checker
from tests.safety.simulation import EPISODE, episode
from tests.safety.units import WIRINGS

LEAN_SEEDS = (0, 2, 3, 4, 5, 6, 7, 9)


@pytest.mark.parametrize("seed", range(len(WIRINGS)))
def test_no_write_is_unsafe_whatever_fails(seed):
    counts = episode(seed, 120, real_solves=0.02)
    assert counts["moves"] > 20
    assert counts["outputs"] > 20


def test_a_seed_repeats_its_episode():
    assert episode(5, 25) == episode(5, 25)


@pytest.mark.parametrize("check", list(CHECKS))
def test_without_any_one_check_of_the_guard_it_fails_within_2000_scans(check, monkeypatch):
    monkeypatch.delitem(CHECKS, check)
    with pytest.raises(checker.Unsafe) as caught:
        for seed in LEAN_SEEDS[: 2000 // EPISODE]:
            episode(seed)
    assert caught.value.rule == check


def test_the_checker_shares_no_code_with_the_product():
    nodes = list(ast.walk(ast.parse(Path(checker.__file__).read_text())))
    modules = {each.module for each in nodes if isinstance(each, ast.ImportFrom)}
    modules |= {name.name for each in nodes if isinstance(each, ast.Import) for name in each.names}
    assert not {each.partition(".")[0] for each in modules} & {"drto", "tests"}
