"""The pages of the commands that read a history. Their summaries go to the terminal too."""

from collections import Counter
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np

from drto.case.case import Case
from drto.estimation.calibration import Calibration
from drto.records import Floats
from drto.report.page import Panel, Plots, Section, Series, Span, Table
from drto.studies.history.estimation import EstimatedHistory
from drto.studies.history.reconciliation import ReconciledHistory
from drto.studies.history.steadiness import Period, SteadyPeriods

MOST_PANELS = 40
MOST_POINTS = 6000
MOST_SPANS = 200
MOST_ROWS = 30


def _axis(time: Floats, start: datetime | float | None, seconds: float = 1.0) -> Any:
    if not isinstance(start, datetime):
        return time
    moments = np.datetime64(start.replace(tzinfo=None), "us") + (time * seconds * 1e6).astype(
        "timedelta64[us]"
    )
    return moments.astype(object)


def _label(start: datetime | float | None, case: Case | None) -> str:
    return (
        "Time (UTC)" if isinstance(start, datetime) else f"Time ({case.model.time_unit})" if case else "Time"
    )


def _thinned(name: str, x: Any, y: Floats, style: Any = "line") -> Series:
    """Without the gaps. Of a long series each stretch keeps its extremes, so that no spike is lost."""
    rows = np.flatnonzero(np.isfinite(y))
    if len(rows) > MOST_POINTS:
        parts = np.array_split(rows, MOST_POINTS // 2)
        rows = np.unique([(each[y[each].argmin()], each[y[each].argmax()]) for each in parts])
    return Series(name, x[rows].tolist(), y[rows], style)


def _unit(case: Case, name: str) -> str:
    known = case.model.variables | case.model.inputs | case.model.parameters
    entry = known.get(name.split("[")[0])
    return (entry.unit if entry else None) or ""


def _dropped(dropped: Mapping[str, Mapping[str, int]]) -> Table:
    rows = [(name, cause, count) for name, causes in dropped.items() for cause, count in causes.items()]
    return Table("Readings that were dropped", ["Tag", "Cause", "Count"], rows)


def _when(moment: datetime | float) -> str | float:
    return f"{moment:%Y-%m-%d %H:%M:%S}" if isinstance(moment, datetime) else moment


def _longest(periods: list[Period], count: int) -> list[Period]:
    longest = sorted(periods, key=lambda each: each.first_row - each.last_row)[:count]
    return sorted(longest, key=lambda each: each.first_row)


def steadiness_summary(found: SteadyPeriods) -> list[Section]:
    tags = [
        (name, tag.readings, tag.mean, *(f"{each:.1%}" for each in shares))
        for name, tag in found.tags.items()
        for shares in [(tag.steady_fraction, tag.transient_fraction, tag.frozen_fraction)]
    ]
    periods = [
        (_when(each.start), _when(each.end), f"{each.first_row} to {each.last_row}")
        for each in _longest(found.periods, MOST_ROWS)
    ]
    title = (
        "Steady periods"
        if len(periods) == len(found.periods)
        else f"The longest of {len(found.periods)} periods"
    )
    return [
        f"{found.rows:,} rows from {_when(found.start)} to {_when(found.end)}. "
        f"By the {found.method} test, all tags are steady together in {found.steady_fraction:.1%} of them.",
        Table("Tags", ["Tag", "Readings", "Mean", "Steady", "Transient", "Frozen"], tags),
        Table(title, ["From", "To", "Rows"], periods),
        _dropped(found.dropped),
    ]


def steadiness_plots(found: SteadyPeriods) -> list[Section]:
    x, panels = _axis(found.time, found.start), []
    for name, tag in list(found.tags.items())[: MOST_PANELS // 2]:
        spans = [Span(x[each.first_row], x[each.last_row]) for each in _longest(tag.periods, MOST_SPANS)]
        ends = x[[0, -1]].tolist()
        limits = [Series(side, ends, getattr(found, side), "limit") for side in ("lower", "upper")]
        statistic = [_thinned("statistic", x, tag.statistic), *limits]
        panels.append(Panel(name, [_thinned(name, x, tag.values)], spans=spans))
        panels.append(Panel("Its statistic", statistic, logarithmic=found.method == "variance"))
    return [Plots("Shaded where the tag is steady", _label(found.start, None), panels)]


def estimation_summary(found: EstimatedHistory) -> list[Section]:
    shown = dict.fromkeys([*found.fitted, *(name for name, each in found.sigmas.items() if each[-1] > 0)])
    rows = [(name, float(found.trajectories[name][-1]), float(found.sigmas[name][-1])) for name in shown]
    counts = ", ".join(f"{count:,} {status}" for status, count in Counter(found.status).items())
    return [
        f"{len(found.time):,} rows: {counts}.",
        *(f"Warning: {each}." for each in found.warnings),
        Table("At the last row", ["Name", "Estimate", "Sigma"], rows[:MOST_PANELS]),
        Table("Failures", ["Reason", "Rows"], list(found.failures.items())),
        _dropped(found.dropped),
    ]


def estimation_plots(case: Case, found: EstimatedHistory) -> list[Section]:
    x, panels = _axis(found.time, found.start, case.seconds), []
    variables = [
        name for name in found.trajectories if name.split("[")[0] in case.model.variables | case.model.inputs
    ]
    for name in list(dict.fromkeys([*found.fitted, *found.measured.values(), *variables]))[:MOST_PANELS]:
        read = [tag for tag, quantity in found.measured.items() if quantity == name and tag in found.readings]
        series = [_thinned(f"{tag}, as read", x, found.readings[tag], "points") for tag in read]
        if name in found.trajectories:
            values, sigmas = found.trajectories[name], found.sigmas[name]
            series.append(_thinned("estimate", x, values, "line" if sigmas.any() else "steps"))
            # The first few, which are wide, would flatten the rest.
            sigmas = np.where(sigmas < 10 * np.nanmedian(sigmas), sigmas, np.nan)
            if np.isfinite(sigmas).any():
                low, high = (_thinned("", x, values + each * sigmas) for each in (-1.96, 1.96))
                series.append(
                    Series(
                        "95 % interval", [*low.x, low.x[-1], *high.x], np.r_[low.y, np.nan, high.y], "dashed"
                    )
                )
        panels.append(Panel(name, series, _unit(case, name)))
    return [Plots("The estimate as it stood at each row", _label(found.start, case), panels)]


def reconciliation_summary(found: ReconciledHistory) -> list[Section]:
    rows = [each for each in found.rows if each.usable]
    sections: list[Section] = [
        f"{len(found.rows):,} rows: {len(rows):,} reconciled, of which {sum(each.passed_all for each in rows):,} "
        f"pass the global test with every reading, and {sum(each.passed for each in rows):,} without the gross errors.",
        *(f"Warning: {each}." for each in found.warnings),
    ]
    blamed: dict[tuple[str, ...], list[float]] = {}
    for each in rows:
        for name, tied in zip(each.gross_errors, each.suspects, strict=True):
            blamed.setdefault((name, *(other for other in tied if other != name)), []).append(
                each.biases[name]
            )
    errors = [
        (name, len(sizes), float(np.mean(sizes)), ", ".join(tied)) for (name, *tied), sizes in blamed.items()
    ]
    errors.sort(key=lambda each: -each[1])
    sections.append(
        Table("Gross errors", ["Reading", "Rows", "Mean bias", "Cannot be told from"], errors[:MOST_ROWS])
    )
    if rows:
        last = rows[-1]
        readings = [
            (
                name,
                each.value,
                last.adjusted[name],
                each.sigma,
                each.statistic if each.redundant else "not testable",
            )
            for name, each in last.measurements.items()
        ]
        unseen = [name for name, value in last.values.items() if value is None]
        sections += [
            f"In the last of them the objective is {last.objective_all:.5g} on {last.freedom_all} degrees of freedom"
            + (f", and {last.objective:.5g} on {last.freedom} after removal." if last.gross_errors else "."),
            Table(
                "Its readings",
                ["Reading", "Read", "Reconciled", "Sigma", f"|z| (limit {last.measurement_limit:.3g})"],
                readings,
            ),
            Table(
                "Its parameters",
                ["Name", "Value", "Sigma"],
                [(n, last.values[n], last.sigmas[n]) for n in found.fitted],
            ),
            *([f"Unobservable: {', '.join(unseen[:MOST_PANELS])}."] if unseen else []),
        ]
    failures = Counter(each.reason for each in found.rows if not each.usable)
    return [*sections, Table("Failures", ["Reason", "Rows"], list(failures.items())), _dropped(found.dropped)]


def reconciliation_plots(case: Case, found: ReconciledHistory) -> list[Section]:
    rows = [each for each in found.rows if each.usable]
    if not rows:
        return []
    last = rows[-1]
    tested = {name: each.statistic for name, each in last.measurements.items() if each.statistic is not None}
    bars = [Series("|z|", list(tested), list(tested.values()), "bars")]
    bars.append(Series("limit", list(tested), last.measurement_limit, "limit"))
    sections: list[Section] = [
        Plots("Measurement test of the last row", "", [Panel("|z|", bars)] if tested else [])
    ]
    if len(rows) == 1:
        return sections
    x = _axis(np.array([each.time for each in rows]), found.start, case.seconds)

    def trend(name: str, values: Any, style: str = "line") -> Series:
        return _thinned(name, x, np.array(list(values), dtype=float), style)

    objectives = [trend("every reading", (each.objective_all for each in rows))]
    objectives.append(trend("after removal", (each.objective for each in rows)))
    panels = [Panel("Objective", objectives)]
    panels += [Panel(n, [trend(n, (each.values[n] for each in rows))], _unit(case, n)) for n in found.fitted]
    for name in last.adjusted:
        read = (each.measurements[name].value if name in each.measurements else None for each in rows)
        series = [
            trend("as read", read, "points"),
            trend("reconciled", (each.adjusted[name] for each in rows)),
        ]
        panels.append(Panel(name, series))
    return [Plots("Row by row", _label(found.start, case), panels[:MOST_PANELS]), *sections]


def calibration_summary(found: Calibration) -> list[Section]:
    sections: list[Section] = [
        f"{found.status}: {found.reason}"
        if found.reason
        else f"Fitted, with an RMS error of {found.rmse:.4g}."
    ]
    sections += [f"Warning: {each}." for each in found.warnings]
    if (test := found.adequacy) is None:
        return sections
    verdict = (
        "explain the misses"
        if test.adequate
        else "do not explain the misses, so the model or a sigma is wrong"
    )
    sections.append(
        f"The instruments' sigmas {verdict}: chi-square {test.chi_square:.5g} on {test.freedom:,} degrees of "
        f"freedom, p = {test.p_value:.2g}."
    )
    if any((each or 0) > 0.5 for each in test.autocorrelation.values()):
        sections.append("Successive misses are alike, so the true intervals are wider than those below.")
    rows = [
        (
            name,
            each.start,
            each.value,
            each.sigma,
            f"{each.interval[0]:.5g} to {each.interval[1]:.5g}" + " (at a bound)" * each.at_bound,
        )
        if each.interval
        else (name, each.start, each.value, None, "held: not identifiable")
        for name, each in found.parameters.items()
    ]
    correlations = [
        (name, *(f"{each:.3f}" for each in row.values())) for name, row in found.correlations.items()
    ]
    misses = [(name, each, test.autocorrelation[name]) for name, each in found.rmse_by_measurement.items()]
    return [
        *sections,
        Table("Parameters", ["Name", "Start", "Value", "Sigma", "95 % interval"], rows),
        Table("Correlations", ["", *found.correlations], correlations if len(correlations) > 1 else []),
        Table("Misses", ["Reading", "RMS", "Autocorrelation"], misses),
        _dropped(found.dropped),
    ]


def calibration_plots(case: Case, found: Calibration) -> list[Section]:
    sections: list[Section] = []
    for run in found.runs:
        panels = []
        for name, read in list(run.readings.items())[: MOST_PANELS // 2]:
            fit = [
                _thinned("as read", run.time, read, "points"),
                _thinned("model", run.time, run.fitted[name]),
            ]
            miss = [_thinned("miss", run.time, read - run.fitted[name], "points")]
            unit = _unit(case, case.measurements[name].of or name)
            panels += [Panel(name, fit, unit), Panel(f"{name}, reading less model", miss, unit)]
        sections.append(Plots(run.name, _label(None, case), panels))
    return sections
