"""Calibration on history files."""

from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from drto.case.case import Case
from drto.errors import CaseError
from drto.estimation.calibration import Calibration, calibrate
from drto.estimation.system import system_of
from drto.plant.history.options import HistoryOptions
from drto.plant.history.record import PlantRecord


def calibrate_histories(
    case: Case,
    paths: Sequence[Path],
    options: HistoryOptions | None = None,
    progress: Callable[[str], None] = lambda _: None,
    *,
    steady: bool = False,
) -> Calibration:
    """Each file is a run of its own from the model's start. With `steady`, each row is a steady state."""
    if not paths:
        raise CaseError("give a history file at least")
    dynamic = system_of(case).dynamic and not steady
    runs, dropped, warnings = {}, dict[str, Counter[str]](), dict[str, None]()
    for path in paths:
        record = PlantRecord(case, path, options)
        if dynamic:
            record.require_times()
        runs[str(path)] = record.in_hindsight()
        warnings |= dict.fromkeys(record.warnings())
        for name, causes in record.dropped().items():
            dropped.setdefault(name, Counter()).update(causes)
    found = calibrate(case, runs, steady=steady, progress=progress)
    counts = {name: dict(each) for name, each in dropped.items()}
    return found.model_copy(update={"dropped": counts, "warnings": list(warnings)})
