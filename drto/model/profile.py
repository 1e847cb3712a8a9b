"""A quantity that is known as a function of time: a forecast, a scheduled limit, a planned control."""

from math import comb
from typing import Any

import numpy as np

from drto.case.schema.fields import Points
from drto.records import Array, Floats, Record


def bernstein(degree: int, positions: Any) -> Floats:
    """The Bernstein basis on [0, 1], a row for each position. A curve stays within its coefficients."""
    position = np.asarray(positions, dtype=float)[..., None]
    order = np.arange(degree + 1)
    return np.array([comb(degree, k) for k in order]) * position**order * (1 - position) ** (degree - order)


def elevated(coefficients: Floats, degree: int) -> Floats:
    """The Bernstein coefficients of the same polynomial at a higher degree."""
    while len(coefficients) <= degree:
        share = np.arange(1, len(coefficients)) / len(coefficients)
        inner = coefficients[1:] + share * (coefficients[:-1] - coefficients[1:])
        coefficients = np.concatenate([coefficients[:1], inner, coefficients[-1:]])
    return coefficients


class Profile(Record):
    """Polynomial pieces that may jump at their edges, level beyond both ends."""

    edges: Array  # (pieces + 1,), rising
    coefficients: Array  # (pieces, degree + 1), in the Bernstein basis

    @classmethod
    def of(cls, schedule: float | Points | Any) -> "Profile":
        """From a number, or from `[time, value]` pairs where a repeated time makes a step."""
        if np.ndim(schedule) == 0:
            return cls(edges=np.array([0.0, 1.0]), coefficients=np.array([[schedule]]))
        times, values = np.asarray(schedule, dtype=float).T
        margin = max(np.abs(times).max(), 1.0)
        times = np.concatenate([[times[0] - margin], times, [times[-1] + margin]])
        values = np.concatenate([values[:1], values, values[-1:]])
        kept = np.flatnonzero(np.diff(times) > 0)
        return cls(
            edges=np.append(times[kept], times[-1]),
            coefficients=np.column_stack([values[kept], values[kept + 1]]),
        )

    @classmethod
    def held(cls, edges: Any, values: Any) -> "Profile":
        """Each value held from its edge to the next."""
        return cls(edges=edges, coefficients=np.asarray(values, dtype=float)[:, None])

    @property
    def degree(self) -> int:
        return self.coefficients.shape[1] - 1

    def at(self, times: Any, within: Any = None) -> Floats:
        """The values at `times`. At a jump: the later value, or that of the piece which holds `within`."""
        piece, position = self._locate(times, within)
        return (bernstein(self.degree, np.clip(position, 0, 1)) * self.coefficients[piece]).sum(axis=-1)

    def slope(self, times: Any, within: Any = None) -> Floats:
        piece, position = self._locate(times, within)
        if self.degree == 0:
            return np.zeros_like(position)
        steps = np.diff(self.coefficients, axis=1)[piece] * self.degree
        slope = (bernstein(self.degree - 1, position) * steps).sum(axis=-1) / np.diff(self.edges)[piece]
        return np.where(np.abs(position - 0.5) <= 0.5 + 1e-9, slope, 0.0)

    def jumps(self) -> Floats:
        """The times of the steps."""
        return self.edges[1:-1][self.coefficients[1:, 0] != self.coefficients[:-1, -1]]

    def corners(self) -> Floats:
        """The times at which one piece gives way to a different one."""
        level = np.ptp(self.coefficients, axis=1) == 0
        same = level[1:] & level[:-1] & (self.coefficients[1:, 0] == self.coefficients[:-1, 0])
        return self.edges[1:-1][~same]

    def shifted(self, elapsed: float) -> "Profile":
        """The same profile, with its times counted from `elapsed`."""
        return Profile(edges=self.edges - elapsed, coefficients=self.coefficients)

    def _locate(self, times: Any, within: Any) -> tuple[Any, Floats]:
        times = np.asarray(times, dtype=float)
        found = np.searchsorted(self.edges[1:-1], times if within is None else within, side="right")
        piece = np.broadcast_to(found, times.shape)
        return piece, (times - self.edges[piece]) / (self.edges[piece + 1] - self.edges[piece])
