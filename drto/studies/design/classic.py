"""Classic self-optimizing control: hold the active limits, and the rest at its nominal optimum."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drto.case.schema.design import Method
from drto.errors import CaseError
from drto.studies.design.holding import independent
from drto.studies.design.local import (
    ExtendedNullSpace,
    LocalModel,
    MinimumLoss,
    MinimumSingularValue,
    NullSpace,
    local_model,
)
from drto.studies.design.loss import Proposal
from drto.studies.design.records import SensorCount
from drto.studies.design.reduced import independent_bounds
from drto.studies.design.setting import MOST_SETS, Setting
from drto.studies.design.subsets import Choice, best_subsets, choice_of, joined

RANKINGS: dict[Method, type[MinimumLoss]] = {
    "exact-local": MinimumLoss,
    "minimum-singular-value": MinimumSingularValue,
    "null-space": NullSpace,
    "extended-null-space": ExtendedNullSpace,
    "minimum-loss": MinimumLoss,
}
MOST_SUBSETS = 2e8
DEPENDENT_SET = "dependent: the inputs cannot set these separately"
# Subsets that the curve of loss against sensors may search: up to the size asked for, and beyond it.
_CURVE_SUBSETS, _CURVE_SUBSETS_BEYOND = 2_000_000, 200_000


def local_proposals(setting: Setting, method: Method) -> tuple[list[Proposal], list[SensorCount]]:
    process, operation, table = setting.process, setting.operation, setting.process.case.design
    choice = choice_of(table)
    if not operation.reduced.inputs:
        setting.warnings.append("the active limits take every control, so nothing is left to choose")
        return [replace(Proposal.through(process, operation.point, operation.active, []), losses=(0, 0))], []
    model = local_model(operation.reduced)
    size = _size(setting, method, model, choice)
    choice.check(size, table.search_limit or MOST_SUBSETS)
    _check_rank(setting, method, model, list(choice.forced) if size == len(choice.forced) else choice.allowed)
    ranking = RANKINGS[method](model, "worst" if method == "minimum-singular-value" else table.criterion)
    subsets = np.array(best_subsets(ranking, choice, size, table.leaders, setting.progress))
    if not len(subsets):
        raise CaseError(
            f"no {size} candidates that force, forbid and groups allow have a regular gain", ("design",)
        )
    proposals = [
        replace(
            Proposal.through(process, operation.point, operation.active, subset.tolist(), combination),
            losses=(worst, mean),
        )
        for subset, raw, worst, mean in zip(
            subsets, ranking.combinations(subsets), *ranking.losses(subsets), strict=True
        )
        for combination in [model.readable(subset, raw)]
    ]
    known = {size: subsets[0].tolist()} if type(ranking) is MinimumLoss else {}
    return proposals, _sensor_counts(setting, MinimumLoss(model, table.criterion), choice, size, known)


def _size(setting: Setting, method: Method, model: LocalModel, choice: Choice) -> int:
    inputs, given = setting.operation.reduced.inputs, setting.process.case.design.size
    least = model.inputs + (model.disturbances if method == "null-space" else 0)
    combines = method in ("minimum-loss", "extended-null-space")
    size = given or max(
        least, len(choice.allowed) if combines else len(choice.forced) * (method == "null-space")
    )
    if size < least:
        each = "free input and each disturbance" if method == "null-space" else "free input"
        cause = (
            f"too few measurements: {method} needs {least}, one for each {each} (free: {', '.join(inputs)})"
        )
        raise CaseError(cause, ("design", "size"))
    if method == "minimum-singular-value" and size != least:
        raise CaseError(f"{method} holds single variables, so the size is {least}", ("design", "size"))
    return size


def _check_rank(setting: Setting, method: Method, model: LocalModel, usable: list[int]) -> None:
    names, rows = ", ".join(setting.process.names[row] for row in usable[:12]), np.array([usable])
    names += ", ..." * (len(usable) > 12)
    if not model.controllable(rows)[0]:
        inputs = ", ".join(setting.operation.reduced.inputs)
        cause = f"the gain from {inputs} to {names} is singular, so they cannot be held"
        raise CaseError(cause, ("design", "candidates"))
    needed, rank = model.inputs + model.disturbances, model.rank(rows)[0]
    if method == "null-space" and rank < needed:
        raise CaseError(
            f"too few independent measurements: null-space needs {needed}, but {names} give {rank}. Either a "
            "balance ties them, and holding it controls nothing (H G is singular), or they do not tell the "
            "disturbances apart; add others, or use minimum-loss",
            ("design", "candidates"),
        )


def _sensor_counts(
    setting: Setting, ranking: MinimumLoss, choice: Choice, asked: int, known: dict[int, list[int]]
) -> list[SensorCount]:
    """Where a search would be long, the best of one size fewer is extended by its best addition."""
    counts: list[SensorCount] = []
    subset: list[int] = []
    for size in range(max(ranking.model.inputs, len(choice.forced)), len(choice.allowed) + 1):
        proven = size in known or choice.count(size) <= (
            _CURVE_SUBSETS if size < asked else _CURVE_SUBSETS_BEYOND
        )
        if size in known:
            found = [known[size]]
        elif proven:
            found = best_subsets(ranking, choice, size, 1, setting.progress)
        else:
            trials = joined(subset, np.setdiff1d(choice.allowed, subset).astype(np.intp)[:, None])
            trials = trials[choice.admits(trials)] if len(subset) == size - 1 else trials[:0]
            found = np.sort(trials[np.argsort(ranking.bound(trials, 0, size))[:1]]).tolist()
        for subset in found:
            worst, mean = (float(each[0]) for each in ranking.losses(np.array([subset])))
            counts.append(
                SensorCount(
                    size=size,
                    variables=[setting.process.names[row] for row in subset],
                    worst_loss=worst,
                    mean_loss=mean,
                    norm=np.sqrt(mean * ranking.model.mean_divisor(size)),
                    proven=proven,
                )
            )
    return counts


def single_variable_proposals(setting: Setting) -> list[Proposal]:
    """Every independent set of one candidate for each free input."""
    process, operation, table = setting.process, setting.operation, setting.process.case.design
    choice, size = choice_of(table), len(operation.reduced.inputs)
    choice.check(size, table.search_limit or MOST_SETS)
    active, proposals = [each.row for each in operation.active], []
    for subset in choice.every(size):
        if independent(setting.gains[[*subset, *active]]):
            proposals.append(Proposal.through(process, operation.point, operation.active, subset))
        else:
            setting.reject(subset, DEPENDENT_SET)
    need_some(proposals)
    return proposals


def need_some(sets: Sequence[object]) -> None:
    if not sets:
        cause = "the gain to every set of candidates that force, forbid and groups allow is singular"
        raise CaseError(cause, ("design", "candidates"))


def given_proposals(setting: Setting) -> list[Proposal]:
    """One that names something for every control is taken whole; a shorter one adds to the active limits."""
    process, operation, proposals = setting.process, setting.operation, []
    if not process.case.design.structures:
        raise CaseError("the method 'given' needs a list of structures", ("design", "structures"))
    for number, given in enumerate(process.case.design.structures):
        key, rows = ("design", "structures", number), process.rows(list(given))
        options = [operation.active, independent_bounds(setting.gains, process.equalities)]
        fitting = [each for each in options if len(each) + len(rows) == len(process.controls)]
        if not fitting:
            beside, whole = (len(process.controls) - len(each) for each in options)
            limits = ", ".join(map(str, operation.active))
            other = f", or {beside} beside the active limits ({limits})" if beside != whole else ""
            raise CaseError(f"a structure holds {whole} quantities{other}, not {len(rows)}", key)
        if not independent(setting.gains[rows + [each.row for each in fitting[0]]]):
            raise CaseError(f"the gain to {', '.join(given)} is singular: they cannot be held together", key)
        proposal = Proposal.through(process, operation.point, fitting[0], rows)
        pairs = zip(given.values(), proposal.setpoints, strict=True)
        setpoints = [optimal if value == "nominal" else value for value, optimal in pairs]
        proposals.append(replace(proposal, setpoints=np.array(setpoints, dtype=float)))
    return proposals
