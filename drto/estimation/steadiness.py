"""Whether the plant is at rest: a verdict for each key tag, and one for them all."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from drto.case.case import Case
from drto.case.schema.estimator import SteadinessTable
from drto.errors import CaseError, suggestion
from drto.estimation.steady_statistics import Test, chosen_test
from drto.estimation.system import system_of
from drto.records import Floats, Indices, Record

NEGLIGIBLE = 0.2  # of an instrument's sigma: the least noise that a tag is taken to have


class Motion(StrEnum):
    UNKNOWN = "unknown"
    STEADY = "steady"
    TRANSIENT = "transient"
    FROZEN = "frozen"


UNKNOWN, STEADY, TRANSIENT, FROZEN = range(len(Motion))
_MOTIONS = tuple(Motion)


class Steadiness(Record):
    steady: bool
    tags: dict[str, Motion]


@dataclass(frozen=True, eq=False)
class SteadinessState:
    series: Mapping[str, Floats] = field(default_factory=dict)  # each measurement's latest readings
    verdicts: Mapping[str, int] = field(default_factory=dict)
    missed: Mapping[str, int] = field(default_factory=dict)  # scans since the last reading

    def means(self, case: Case) -> dict[str, float]:
        """The readings over the newer two thirds of the test's window, where least is left of a transient."""
        count = averaged_scans(case)
        return {
            name: float(values[-1 if case.measurements[name].sampled else self.missed[name] - count :].mean())
            for name, values in self.series.items()
            if name in case.measurements and self.missed[name] < count
        }


def averaged_scans(case: Case) -> int:
    return 2 * case.estimator.steadiness.window // 3


def key_tags(case: Case) -> list[str]:
    tables, chosen = case.measurements, case.estimator.steadiness.tags
    for name in set(chosen or ()) - tables.keys():
        with case.locating():
            cause = f"there is no measurement '{name}'{suggestion(name, tables)}"
            raise CaseError(cause, ("estimator", "steadiness", "tags"))
    names = [name for name, each in tables.items() if not each.sampled] if chosen is None else chosen
    return [name for name in names if tables[name].enabled]


def judge_steadiness(
    case: Case, state: SteadinessState, readings: Mapping[str, float]
) -> tuple[SteadinessState, Steadiness]:
    table, keys, system = case.estimator.steadiness, key_tags(case), system_of(case)
    test = chosen_test(table, len(keys))
    series, verdicts, shown = dict(state.series), dict(state.verdicts), dict.fromkeys(keys, UNKNOWN)
    for sensor in system.sensors + system.feeds:
        name = sensor.name
        if name in readings:
            series[name] = values = np.append(series.get(name, [])[1 - test.memory :], readings[name])
        if name in readings and name in shown:
            least = 0.0 if sensor.table.sigma is None else NEGLIGIBLE * sensor.sigma(readings[name])
            found = motions(test, table, values, least, len(values) - 1, verdicts.get(name, UNKNOWN))[1]
            shown[name] = verdicts[name] = int(found[0])
    missed = {name: 0 if name in readings else state.missed.get(name, 0) + 1 for name in series}
    steady = together(np.array(list(shown.values()), dtype=np.intp)[:, None], table)[0]
    verdict = Steadiness(steady=bool(steady), tags={name: _MOTIONS[each] for name, each in shown.items()})
    return SteadinessState(series, verdicts, missed), verdict


def motions(
    test: Test,
    table: SteadinessTable,
    series: Floats,
    least: float = 0.0,
    first: int = 0,
    before: int = UNKNOWN,
) -> tuple[Floats, Indices]:
    """The statistic and the verdict for each sample from `first` on. `least` is the least noise."""
    statistic = test.statistic(series, first, max(least, 1e-12 * np.abs(series).max(initial=0), 1e-150))
    rows = np.arange(len(series))
    changed = np.maximum.accumulate(np.where(np.diff(series, prepend=np.nan) != 0, rows, 0))
    frozen = (rows - changed + 1 >= table.window)[first:]
    decided = np.select([statistic > test.upper, statistic <= test.lower], [TRANSIENT, STEADY], UNKNOWN)
    latest = np.maximum.accumulate(np.where(decided != UNKNOWN, np.arange(1, len(decided) + 1), 0))
    # A first statistic between the thresholds has shown no transient.
    held = np.append(TRANSIENT if before == TRANSIENT else STEADY, decided)[latest]
    verdicts = np.where(frozen & (held == STEADY), FROZEN, held)
    return statistic, np.where(np.isnan(statistic), UNKNOWN, verdicts)


def together(verdicts: np.ndarray, table: SteadinessTable) -> np.ndarray:
    """From a row for each tag. One that is frozen or unknown has no vote, but a named key tag must be known."""
    blocking = (verdicts == TRANSIENT) | ((verdicts == UNKNOWN) & (table.tags is not None))
    return (verdicts == STEADY).any(axis=0) & ~blocking.any(axis=0)
