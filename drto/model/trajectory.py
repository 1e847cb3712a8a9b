"""Named quantities over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from drto.model.model import Model, column
from drto.records import Array, Floats, Record


class Trajectory(Record):
    """Values at rising times. A repeated time marks a jump, and NaN an undefined value."""

    time: Array
    trajectories: dict[str, Array]

    @classmethod
    def of(
        cls, model: Model, time: Floats, states: Floats, algebraics: Floats, inputs: Floats
    ) -> "Trajectory":
        """Every variable, input and definition, from arrays with a row for each time."""
        names = [*model.states.names, *model.algebraics.names, *model.inputs.names, *model.definitions]
        defined = model.evaluate_along(column(model.definitions.values()), time, states, algebraics, inputs)
        columns = [states, algebraics, inputs, defined]
        return cls(time=time, trajectories=dict(zip(names, np.hstack(columns).T.copy(), strict=True)))

    @classmethod
    def joined(cls, parts: Sequence["Trajectory"]) -> "Trajectory":
        """One after another. A name is undefined in a part that lacks it."""
        if len(parts) == 1:
            return parts[0]
        names = dict.fromkeys(name for part in parts for name in part.trajectories)
        return cls(
            time=np.concatenate([part.time for part in parts]),
            trajectories=dict(
                zip(names, np.vstack([part.table(list(names)) for part in parts]).T, strict=True)
            ),
        )

    def table(self, names: Sequence[str]) -> Floats:
        """A row for each time, and a column for each name."""
        absent = np.full(len(self.time), np.nan)
        columns = [self.trajectories.get(name, absent) for name in names]
        return np.array(columns).reshape(len(names), len(self.time)).T

    def at(self, names: Sequence[str], times: Any, within: Any = None) -> Floats:
        """Linear interpolation, level beyond the ends. At a jump: the side on which `within` lies."""
        times, table = np.atleast_1d(np.asarray(times, dtype=float)), self.table(names)
        if len(self.time) == 1:
            return np.repeat(table, len(times), axis=0)
        nudged = times if within is None else times + 1e-6 * (within - times)
        left = np.searchsorted(self.time[1:-1], nudged, side="right")
        length = self.time[left + 1] - self.time[left]
        share = np.clip((times - self.time[left]) / np.where(length > 0, length, 1), 0, 1)[:, None]
        return table[left] + share * (table[left + 1] - table[left])

    def final(self) -> dict[str, float]:
        return {name: float(values[-1]) for name, values in self.trajectories.items()}

    def shifted(self, elapsed: float) -> "Trajectory":
        return Trajectory(time=self.time - elapsed, trajectories=self.trajectories)

    def public(self) -> "Trajectory":
        """Without the program's own names, and with a time repeated only where something jumps."""
        names = [name for name in self.trajectories if not name.startswith("$")]
        table = self.table(names)
        size = np.abs(np.nan_to_num(table, posinf=0, neginf=0)).max(axis=0, initial=0)
        level = np.isclose(table[1:], table[:-1], rtol=0, atol=1e-10 * size, equal_nan=True).all(axis=1)
        kept = np.concatenate([[True], (np.diff(self.time) > 0) | ~level])
        return Trajectory(
            time=self.time[kept], trajectories=dict(zip(names, table[kept].T.copy(), strict=True))
        )
