"""Tests for steadiness. Each gives a statistic for every sample from that sample and those before it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri, stdtrit

from drto.case.schema.estimator import SteadinessTable
from drto.records import Floats

_START_UP = 10  # samples, for Cao and Rhinehart's filters


@dataclass(frozen=True)
class Test:
    """A tag turns transient above `upper`, and steady at or below `lower`. Between them it stays as it is."""

    statistic: Callable[
        [Floats, int, float], Floats
    ]  # (series, first sample wanted, least noise); NaN: unknown
    memory: int  # samples
    lower: float
    upper: float


def sidak(alpha: float, count: int) -> float:
    """The risk for each of so many tests, if that of any false alarm is to be `alpha`."""
    return 1 - (1 - alpha) ** (1 / max(count, 1))


def _rolling(series: Floats, first: int, length: int, reduce: Callable[[Floats], Floats]) -> Floats:
    """`reduce` takes a row for each window. Windows that reach back before the start begin with NaN."""
    windows = sliding_window_view(np.append(np.full(length - 1, np.nan), series), length)[first:]
    rows = max(2_000_000 // length, 1)
    with np.errstate(all="ignore"):
        return np.concatenate([[], *(reduce(windows[at : at + rows]) for at in range(0, len(windows), rows))])


def _variance(table: SteadinessTable, _: float) -> Test:
    """The window's variance over that of the noise.

    The noise is judged by the median of second differences over a quarter of a window: correlated noise has
    forgotten itself by then, a ramp cancels, and a step spoils too few of them to move the median.
    """
    window, lag, memory = table.window, table.window // 4, 4 * table.window

    def statistic(series: Floats, first: int, least: float) -> Floats:
        def ratio(windows: Floats) -> Floats:
            bends = np.sort(np.abs(windows[:, 2 * lag :] - 2 * windows[:, lag:-lag] + windows[:, : -2 * lag]))
            middle = np.isfinite(bends).sum(axis=1, keepdims=True) // 2
            noise = np.take_along_axis(bends, middle, axis=1)[:, 0] / (ndtri(0.75) * 6**0.5)
            # A tag that flickers between a few levels is as noisy as its resolution.
            steps = np.abs(np.diff(windows))
            moved = steps > 0
            resolution = np.where(moved.sum(axis=1) >= 4, np.where(moved, steps, np.inf).min(axis=1), 0)
            turns = (np.diff(windows) > 0).any(axis=1) & (np.diff(windows) < 0).any(axis=1)
            noise = np.maximum(np.maximum(noise, turns * resolution / 2), least)
            return windows[:, -window:].var(axis=1, ddof=1) / noise**2

        return _rolling(series, first, memory, ratio)

    return _thresholds(table, statistic, memory, 2.5, 4.0)


def _cao_rhinehart(table: SteadinessTable, _: float) -> Test:
    """R: the variance about a filtered mean, over that from successive differences."""
    level, spread, difference = table.lambdas

    def statistic(series: Floats, first: int, least: float) -> Floats:
        from scipy.signal import lfilter

        def filtered(values: Floats, weight: float, start: float) -> Floats:
            return lfilter([weight], [1, weight - 1], values, zi=[(1 - weight) * start])[0]

        ratios, (head, rest) = np.full(len(series), np.nan), np.split(series, [_START_UP])
        if len(rest):
            mean, variance = head.mean(), head.var(ddof=1)
            before = np.append(mean, filtered(rest, level, mean)[:-1])
            about = filtered((rest - before) ** 2, spread, 2 * variance / (2 - level))
            between = filtered(np.diff(series[_START_UP - 1 :]) ** 2, difference, 2 * variance)
            ratios[_START_UP:] = (2 - level) * about / np.maximum(between, 2 * least**2)
        return ratios[first:]

    return _thresholds(table, statistic, _START_UP + min(int(15 / min(table.lambdas)), 5000), 1.0, 2.1)


def _kelly_hedengren(table: SteadinessTable, alpha: float) -> Test:
    """The share of the window's points that lie outside a band about its drift-free mean."""
    count = table.window
    critical, times = stdtrit(count, 1 - alpha / 2), np.arange(1, count + 1)

    def statistic(series: Floats, first: int, least: float) -> Floats:
        def outside(windows: Floats) -> Floats:
            level = windows - (windows[:, -1:] - windows[:, :1]) / (count - 1) * times
            mean, noise = level.mean(axis=1, keepdims=True), level.std(axis=1, ddof=2, keepdims=True)
            share = (np.abs(windows - mean) > critical * np.maximum(noise, least)).mean(axis=1)
            return np.where(np.isnan(mean[:, 0]), np.nan, share)

        return _rolling(series, first, count, outside)

    return _thresholds(table, statistic, count, 1 - table.cutoff + 1e-9, 1 - table.cutoff + 1e-9)


def _slope(table: SteadinessTable, alpha: float) -> Test:
    """Student's t of the window's least-squares slope."""
    count = table.window
    critical, times = float(stdtrit(count - 2, 1 - alpha / 2)), np.arange(count) - (count - 1) / 2

    def statistic(series: Floats, first: int, least: float) -> Floats:
        def significance(windows: Floats) -> Floats:
            slopes = (windows - windows[:, -1:]) @ times / (times @ times)
            noise = (windows - slopes[:, None] * times).std(axis=1, ddof=2)
            return np.abs(slopes) * np.sqrt(times @ times) / np.maximum(noise, least)

        return _rolling(series, first, count, significance)

    return _thresholds(table, statistic, count, critical, critical)


def _thresholds(
    table: SteadinessTable,
    statistic: Callable[[Floats, int, float], Floats],
    memory: int,
    lower: float,
    upper: float,
) -> Test:
    upper = table.upper or max(upper, table.lower or 0)
    return Test(statistic, max(memory, table.window), table.lower or min(lower, upper), upper)


_TESTS = {
    "variance": _variance,
    "cao-rhinehart": _cao_rhinehart,
    "kelly-hedengren": _kelly_hedengren,
    "slope": _slope,
}


def chosen_test(table: SteadinessTable, tags: int) -> Test:
    return _TESTS[table.method](table, sidak(table.alpha, tags))
