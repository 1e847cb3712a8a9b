"""A model's quantities over time, as panels."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from drto.model.model import Model
from drto.model.trajectory import Trajectory
from drto.report.page import Panel, Plots, Series, Span

MOST_PANELS = 30
MOST_LINES = 8


def trend_plots(
    trajectory: Trajectory,
    models: Sequence[Model],
    time_unit: str,
    controls: Iterable[str] = (),
    limits: Mapping[str, Sequence[Series]] | None = None,
    spans: Mapping[str, Sequence[Span]] | None = None,
) -> list[Plots]:
    """Controls, what has limits, variables, other inputs and definitions. An array's entries share a panel."""
    limits, spans = limits or {}, spans or {}
    units = {name: unit for model in models for name, unit in model.units.items()}
    kinds = {
        "Controls": list(controls),
        "Limited quantities": list(limits),
        "Variables": [name for model in models for name in (*model.states.names, *model.algebraics.names)],
        "Inputs": [name for model in models for name in model.inputs.names],
        "Definitions": [name for model in models for name in model.definitions],
    }
    left, sections = dict(trajectory.trajectories), []
    for title, names in kinds.items():
        groups: dict[str, list[str]] = defaultdict(list)
        for name in dict.fromkeys(names):
            if left.pop(name, None) is not None:
                groups[name if name in limits or name in spans else name.partition("[")[0]].append(name)
        panels = []
        for heading, members in list(groups.items())[:MOST_PANELS]:
            shown = [
                members[each]
                for each in np.unique(np.linspace(0, len(members) - 1, MOST_LINES).round().astype(int))
            ]
            series = [Series(name, trajectory.time, _calm(trajectory.trajectories[name])) for name in shown]
            part = f" ({len(shown)} of {len(members)} entries)" if len(shown) < len(members) else ""
            caption = members[0] if len(members) == 1 else heading + part
            panels.append(
                Panel(
                    caption,
                    [*series, *limits.get(heading, ())],
                    units.get(members[0], ""),
                    spans.get(heading, ()),
                )
            )
        heading = (
            title if len(groups) <= MOST_PANELS else f"{title} (the first {MOST_PANELS} of {len(groups)})"
        )
        sections.append(Plots(heading, f"time ({time_unit})", panels))
    return sections


def _calm(values: np.ndarray) -> np.ndarray:
    """A level line, if all that moves is rounding, which an axis would blow up."""
    level = np.isfinite(values).all() and np.ptp(values) <= 1e-8 * np.abs(values).max()
    return np.full_like(values, values[0]) if level else values
