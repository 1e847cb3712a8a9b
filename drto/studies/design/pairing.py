"""Plantwide pairing in three steps (Cortez and Pinto, 2014): robustness, regulation and supervision."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from drto.errors import CaseError
from drto.records import Floats
from drto.studies.design.dynamics import Dynamics, relative_gains, spans
from drto.studies.design.holding import independent
from drto.studies.design.loss import Proposal
from drto.studies.design.optima import local_optima
from drto.studies.design.process import FEASIBILITY, Process
from drto.studies.design.records import Pairing, Robustness
from drto.studies.design.reduced import Reduced, operation_at
from drto.studies.design.setting import Setting
from drto.studies.design.subsets import choice_of

_STARTS = 24  # at least: here the other optima are results, not only a check
_UNUSABLE = 1e6  # degrees


def pair(setting: Setting) -> tuple[Pairing, Proposal | None]:
    """The layers are built at the best optimum, and among equals at the most robust one."""
    process, table = setting.process, setting.process.case.design
    point, optima = _ranked_optima(setting)
    rows, scales = _regulated(process)
    names, controls = [process.names[row] for row in rows], list(process.controls)
    gains = Dynamics.at(process, point).gains(table.pairing.response_time)[rows]
    degrees = angles(gains / scales[:, None])
    near = process.excesses(process.at(point)[1][None])[0] > -FEASIBILITY
    saturated = {
        process.texts[each.row]: each
        for each, at in zip(process.bounds, near, strict=True)
        if at and process.texts[each.row] in controls
    }
    # A control on its bound can move only one way, and is taken only if no other will do.
    costs = np.where(gains == 0, _UNUSABLE, degrees + 90.0 * len(rows) * np.isin(controls, list(saturated)))
    chosen = [(i, j) for i, j in zip(*linear_sum_assignment(costs), strict=True) if gains[i, j]]
    pairs = {names[i]: controls[j] for i, j in chosen}
    for name in (each for each in names if each not in pairs):
        setting.warnings.append(f"no input is left that moves {name}")
    resting = [bound for name, bound in saturated.items() if name not in pairs.values()]
    left = [name for name in controls if name not in pairs.values() and name not in saturated]
    held, used = [rows[i] for i, _ in chosen], choice_of(table).allowed
    try:
        reduced = Reduced(process, point, [*held, *(each.row for each in resting)], left)
        index = supervisory_index(reduced)
    except CaseError as error:
        setting.warnings.append(f"there is no supervisory layer: {error.cause}")
        proposal, index = None, np.zeros((len(process.candidates), len(left)))
    else:
        weights = np.vstack([process.selection(held), np.linalg.pinv(index[used]) @ process.selection(used)])
        members = np.flatnonzero(weights.any(axis=0)).tolist()
        proposal = replace(
            Proposal.through(process, point, resting, members, weights[:, members]),
            paired=[*pairs.values(), *left],
        )
        if not independent(weights[len(held) :] @ reduced.gains[:, : len(left)]):
            setting.warnings.append(f"no combination of the candidates can be held with {', '.join(left)}")
            proposal = None
    reach = np.abs(gains) * spans(process)
    return Pairing(
        optima=optima,
        regulated=names,
        inputs=controls,
        gains=gains,
        angles=degrees,
        pairs=pairs,
        alternatives={name: _unbeaten(controls, reach[i], degrees[i]) for i, name in enumerate(names)},
        relative_gains=relative_gains(gains[[i for i, _ in chosen]][:, [j for _, j in chosen]]),
        supervisory_inputs=left,
        index=index,
    ), proposal


def margins(hessian: Floats) -> Floats:
    """Gershgorin's: if all are positive, the Hessian is positive definite."""
    return np.diag(hessian) - (np.abs(hessian).sum(axis=1) - np.abs(np.diag(hessian)))


def angles(gains: Floats) -> Floats:
    """In degrees: 0 where an input moves this variable alone, and undefined for one that moves none."""
    totals = np.abs(gains).sum(axis=0)
    return np.degrees(np.arccos(np.abs(gains) / np.where(totals > 0, totals, np.nan)))


def supervisory_index(reduced: Reduced) -> Floats:
    """Omega: each candidate's part in the cost's slope, plus its curvature, by each input."""
    process, count, size = reduced.process, len(reduced.process.candidates), len(reduced.point)
    # The cost as a function of the candidates: its own partial derivatives where they are variables.
    slopes = (reduced.slopes[:count, :size] * process.sizes).T / process.quantity_sizes[:count]
    prices = (
        np.linalg.lstsq(slopes, reduced.cost_slopes[:size] * process.sizes)[0]
        / process.quantity_sizes[:count]
    )
    return prices[:, None] * reduced.gains[:count, : len(reduced.inputs)] + reduced.bends(count)


def _ranked_optima(setting: Setting) -> tuple[Floats, list[Robustness]]:
    process, found = setting.process, []
    points = local_optima(process, max(process.case.design.starts, _STARTS))
    for number, point in enumerate(points):
        try:
            operation = operation_at(process, point)
        except CaseError as error:
            if number:
                continue  # a degenerate side optimum, such as the plant shut down
            setting.warnings.append(f"there are no margins: {error.cause}")
            return point, []
        reduced = operation.reduced
        own = margins(reduced.input_hessian)
        record = Robustness(
            objective=process.problem.sign * process.at(reduced.point)[0],
            controls=dict(zip(process.controls, reduced.point[process.control_columns], strict=True)),
            margins=dict(zip(reduced.inputs, own, strict=True)),
            eigenvalues=np.linalg.eigvalsh(reduced.input_hessian).tolist(),
            robust=bool((own > 0).all()),
        )
        behind = process.at(reduced.point)[0] - process.at(points[0])[0]
        found.append(
            (round(behind / (10 * process.cost_resolution)), -own.min(initial=np.inf), operation, record)
        )
    found.sort(key=lambda each: each[:2])
    setting.operation = found[0][2]
    return setting.operation.point, [each[3] for each in found]


def _regulated(process: Process) -> tuple[list[int], Floats]:
    """By default each constraint's quantity, scaled by the width of its range or else by its limit."""
    if (given := process.case.design.pairing.regulated) is not None:
        return process.rows(list(given)), np.array(list(given.values()))
    levels: dict[int, list[float]] = {}
    for bound in process.bounds:
        if bound.constraint:
            levels.setdefault(bound.row, []).append(bound.level)
    scales = [np.ptp(each) or abs(each[0]) or process.quantity_sizes[row] for row, each in levels.items()]
    return list(levels), np.array(scales)


def _unbeaten(controls: list[str], reach: Floats, degrees: Floats) -> list[str]:
    return [
        name
        for name, far, angle in zip(controls, reach, degrees, strict=True)
        if far > 0 and not np.any((reach > far) & (degrees <= angle + 1e-9))
    ]
