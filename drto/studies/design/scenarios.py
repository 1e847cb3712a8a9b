"""The disturbances over which a structure is judged: a grid, a list or a random sample."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from drto.case.schema.design import MOST_SCENARIOS
from drto.errors import CaseError, Key, suggestion
from drto.records import Floats
from drto.studies.design.process import Process

_GRID = {0: 1, 1: 21, 2: 7, 3: 5, 4: 3, 5: 3}  # points along each, by the number of disturbances
_SEARCH_GRID = {1: 5, 2: 3, 3: 3, 4: 2, 5: 2}
_SAMPLES, _SEARCH_SAMPLES = 200, 32
MOST_SEARCH_SCENARIOS = 500


@dataclass(frozen=True, eq=False)
class Scenarios:
    """A row for each. `noise` has a column for each quantity: the share of its error that it is off by."""

    disturbances: Floats
    weights: Floats
    noise: Floats

    def __len__(self) -> int:
        return len(self.weights)


def ranges(process: Process) -> tuple[Floats, Floats]:
    low, high = np.reshape(list(process.case.design.disturbances.values()), (-1, 2)).T
    return low, high


def magnitudes(process: Process) -> Floats:
    return np.abs(np.array(ranges(process)) - process.nominal).max(axis=0)


def scenarios_of(process: Process) -> Scenarios:
    table, count = process.case.design, len(process.disturbances)
    if table.scenarios:
        return _weighted(process, listed(process, table.scenarios, ("design", "scenarios")), table.weights)
    if table.samples or (table.grid is None and count not in _GRID):
        return _weighted(process, _sampled(process, table.samples or _SAMPLES))
    return _weighted(process, _grid(process, table.grid, _GRID.get(count, 2), "grid"))


def search_scenarios(process: Process) -> Scenarios:
    """The fewer scenarios over which set-points are optimized, all in one problem."""
    table, count = process.case.design, len(process.disturbances)
    if table.search_grid is None and table.scenarios:
        scenarios = scenarios_of(process)
    elif table.search_grid is None and count not in _SEARCH_GRID:
        scenarios = _weighted(process, _sampled(process, _SEARCH_SAMPLES))
    else:
        grid = _grid(process, table.search_grid, _SEARCH_GRID.get(count, 2), "search_grid")
        scenarios = _weighted(process, grid)
    if len(scenarios) > MOST_SEARCH_SCENARIOS:
        cause = (
            f"set-points are optimized over {MOST_SEARCH_SCENARIOS} scenarios at most, not {len(scenarios):,}"
        )
        raise CaseError(cause, ("design", "search_grid"))
    return scenarios


def listed(process: Process, entries: Sequence[Mapping[str, float]], key: Key) -> Floats:
    """A disturbance that an entry leaves out is at its nominal value."""
    for number, entry in enumerate(entries):
        _check_names(process, entry, (*key, number))
    return np.array([process.disturbances.with_values(entry).values for entry in entries])


def _check_names(process: Process, entry: Mapping[str, float], key: Key) -> None:
    for name in entry:
        if name not in process.disturbances:
            hint = suggestion(name, process.disturbances.names)
            raise CaseError(f"'{name}' is not one of design.disturbances{hint}", key)


def _grid(process: Process, given: int | Mapping[str, int] | None, default: int, name: str) -> Floats:
    names = process.disturbances.names
    by_name = dict.fromkeys(names, given) if isinstance(given, int) else given or {}
    _check_names(process, by_name, ("design", name))
    counts = [by_name.get(each, default) for each in names]
    if (total := math.prod(counts)) > MOST_SCENARIOS:
        cause = f"the grid has {total:,} points, and the limit is {MOST_SCENARIOS:,}: use fewer, or samples"
        raise CaseError(cause, ("design", name))
    return np.array(list(product(*map(np.linspace, *ranges(process), counts))))


def _sampled(process: Process, count: int) -> Floats:
    generator = np.random.default_rng(process.case.design.seed)
    return generator.uniform(*ranges(process), (count, len(process.disturbances)))


def _weighted(process: Process, disturbances: Floats, weights: Sequence[float] | None = None) -> Scenarios:
    table, count = process.case.design, len(disturbances)
    shares = np.ones(count) if weights is None else np.array(weights)
    noise = np.random.default_rng([table.seed, 1]).uniform(-1, 1, (count, len(process.names)))
    return Scenarios(disturbances, shares / shares.sum(), noise * table.noise)
