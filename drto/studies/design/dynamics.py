"""The plant's linear dynamics at a steady state, from the controls to the quantities."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from drto.errors import CaseError
from drto.records import Floats
from drto.studies.design.holding import without_rounding
from drto.studies.design.process import Process


@dataclass(frozen=True, eq=False)
class Dynamics:
    """dx/dt = a x + b u, and quantities = c x + d u, in states that are divided by their sizes."""

    a: Floats
    b: Floats
    c: Floats
    d: Floats

    @classmethod
    def at(cls, process: Process, point: Floats) -> "Dynamics":
        equations, _, quantities = (each[..., : len(point)] for each in process.slopes(point))
        count, end = len(process.model.states), process.control_columns.start
        kept = np.delete(np.diag(process.sizes), np.s_[count:end], axis=1)
        kept[count:end] = -np.linalg.solve(equations[count:, count:end], equations[count:] @ kept)
        kept[:, count:] /= process.sizes[end:]
        rates = equations[:count] @ kept / process.sizes[:count, None]
        outputs = without_rounding(np.nan_to_num(quantities) * process.sizes, kept / process.sizes[:, None])
        return cls(rates[:, :count], rates[:, count:], outputs[:, :count], outputs[:, count:])

    @cached_property
    def _rates(self) -> Floats:
        return np.abs(np.linalg.eigvals(self.a))

    @property
    def integrates(self) -> bool:
        return bool(np.any(self._rates <= 1e-12 * self._rates.max(initial=0)))

    @property
    def slowest(self) -> float:
        """The longest finite time constant, or one time unit if there is none."""
        rates = self._rates[self._rates > 1e-12 * self._rates.max(initial=0)]
        return float(1 / rates.min()) if len(rates) else 1.0

    def gains(self, after: float | None) -> Floats:
        """The response to a unit step in each control: in the end, or else `after` this time."""
        if after is not None:
            count = len(self.a)
            whole = np.vstack(
                [np.hstack([self.a, self.b]), np.zeros((self.b.shape[1], count + self.b.shape[1]))]
            )
            return self.d + without_rounding(self.c, expm(whole * after)[:count, count:])
        if self.integrates:
            raise CaseError(
                "the plant has an integrating variable, and so no steady gain: give the time after which a "
                "step's response stands for it",
                ("design", "pairing", "response_time"),
            )
        moves = np.vstack([-np.linalg.solve(self.a, self.b), np.eye(self.b.shape[1])])
        return without_rounding(np.hstack([self.c, self.d]), moves)

    def time_constant(self, weights: Floats, control: int) -> float:
        """The mean delay of the response of `weights @ quantities`, without the part that comes at once."""
        settled = np.linalg.solve(self.a, self.b[:, control])
        outputs, direct = weights @ self.c, abs(weights @ self.d[:, control])
        lagging, moment = abs(outputs @ settled), abs(outputs @ np.linalg.solve(self.a, settled))
        if lagging <= 1e-6 * direct or moment == 0:
            return self.slowest
        return float(np.clip(moment / lagging, 1 / self._rates.max(), 10 * self.slowest))

    def stable_under(self, weights: Floats, controls: list[int], gains: Floats, reset_times: Floats) -> bool:
        """With a PI loop from each row of `weights @ quantities` to its control."""
        count, identity = len(self.a), np.eye(len(controls))
        loop = identity + gains[:, None] * (weights @ self.d[:, controls])
        if np.linalg.eigvals(loop).real.min() < 0.1:
            return False
        moves = np.linalg.solve(loop, np.hstack([-gains[:, None] * (weights @ self.c), identity]))
        plant = np.hstack([self.a, np.zeros((count, len(controls)))]) + self.b[:, controls] @ moves
        resets = (moves - np.eye(count + len(controls))[count:]) / reset_times[:, None]
        return bool(np.linalg.eigvals(np.vstack([plant, resets])).real.max() < 0)


def relative_gains(gains: Floats) -> Floats:
    """Bristol's array. It does not depend on units, so they are taken out first."""
    for axis in (0, 1):
        largest = np.abs(gains).max(axis=axis, keepdims=True, initial=0)
        gains = gains / np.where(largest > 0, largest, 1)
    return gains * np.linalg.pinv(gains, rcond=1e-13).T + 0.0


def spans(process: Process) -> Floats:
    """Of each control: its range, or its size where it has none."""
    columns = process.control_columns
    widths = (process.unknowns.upper - process.unknowns.lower)[columns]
    return np.where(np.isfinite(widths) & (widths > 0), widths, process.sizes[columns])
