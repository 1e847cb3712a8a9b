"""A design study from end to end."""

from collections.abc import Callable

import numpy as np

from drto.case.case import Case
from drto.case.schema.design import Method
from drto.errors import CaseError
from drto.studies.design import classic
from drto.studies.design.controllers import controllers_of
from drto.studies.design.local import derivatives_of
from drto.studies.design.loss import figures, structure_of
from drto.studies.design.operating_point import OperatingPointSearch
from drto.studies.design.optima import scenario_map
from drto.studies.design.pairing import pair
from drto.studies.design.process import DesignError, process_of
from drto.studies.design.records import Design, Optimum, SensorCount, Structure
from drto.studies.design.scenarios import scenarios_of
from drto.studies.design.setting import Confirmed, Setting
from drto.studies.design.subsets import tied
from drto.studies.design.tuning import tuned

_OPERATING_POINT: dict[Method, Callable[[OperatingPointSearch], list[Confirmed]]] = {
    "bopsoc": OperatingPointSearch.bopsoc,
    "bop-soc": OperatingPointSearch.bop_then_soc,
    "soc-bop": OperatingPointSearch.soc_then_bop,
    "local-bopsoc": OperatingPointSearch.local_bopsoc,
}


def design(
    case: Case,
    *,
    method: str | None = None,
    size: int | None = None,
    loops: bool = False,
    structure: int | None = None,
    tune: bool = False,
    compare: bool = False,
    cluster: str | None = None,
    workers: int | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> Design:
    """Rank control structures. `method` and `size` stand for the keys of `[design]`.

    `loops` adds PI loops for the first structure that fails least, or for the one at the place `structure`, counted
    from 1. `tune` optimizes them, and `compare` sets them against RTO.
    """
    changes = {key: value for key, value in (("method", method), ("size", size)) if value is not None}
    case = case.merged({"design": changes}) if changes else case
    with case.locating():
        setting = Setting(process_of(case), progress, cluster, workers)
        result, confirmed = _ranked(setting)
        if loops or tune or compare or structure is not None:
            chosen = _chosen(setting, result.structures, structure)
            proposal = confirmed[chosen][0]
            controllers = controllers_of(setting, proposal, result.structures[chosen].held)
            tuning, comparison = None, None
            if tune:
                controllers, tuning = tuned(setting, controllers, proposal.nominal_point(setting.process))
            if compare:
                # It brings the whole service with it, which a ranking need not wait for.
                from drto.studies.design.comparison import compared

                comparison = compared(setting, controllers)
            result = result.model_copy(
                update={"chosen": chosen, "loops": controllers, "tuning": tuning, "comparison": comparison}
            )
        return result.model_copy(update={"warnings": setting.warnings})


def _ranked(setting: Setting) -> tuple[Design, list[Confirmed]]:
    process, table = setting.process, setting.process.case.design
    method: Method = table.method or ("given" if table.structures else "exact-local")
    if method != "pairing":
        setting.need_disturbances()
    scenarios_of(process)
    sensors: list[SensorCount] = []
    derivatives, pairing = None, None
    if method in classic.RANKINGS:
        proposals, sensors = classic.local_proposals(setting, method)
        confirmed, derivatives = setting.confirmed(proposals), derivatives_of(setting.operation.reduced)
    elif method in _OPERATING_POINT:
        search = OperatingPointSearch(setting)
        _check_size(setting, method, search.size)
        confirmed = _OPERATING_POINT[method](search)
    elif method == "pairing":
        pairing, proposal = pair(setting)
        confirmed = setting.confirmed([proposal]) if proposal else []
    else:
        if method == "nonlinear":
            _check_size(setting, method, len(setting.operation.reduced.inputs))
        propose = classic.given_proposals if method == "given" else classic.single_variable_proposals
        confirmed = setting.confirmed(propose(setting))
        confirmed.sort(key=lambda each: (each[1].failures, tied(figures(each[1])[table.criterion == "mean"])))
    structures = [structure_of(process, *each) for each in confirmed]
    _warn(setting, structures)
    result = Design(
        method=method,
        criterion=table.criterion,
        maximize=process.problem.maximize,
        optimum=_optimum(setting),
        structures=structures,
        scenarios=scenario_map(process, setting.optima) if structures and process.disturbances else None,
        rejected=setting.rejected,
        sensors=sensors,
        derivatives=derivatives,
        pairing=pairing,
    )
    return result, confirmed


def _check_size(setting: Setting, method: Method, size: int) -> None:
    if setting.process.case.design.size not in (None, size):
        raise CaseError(f"{method} holds single variables, so the size is {size}", ("design", "size"))


def _optimum(setting: Setting) -> Optimum:
    process = setting.process
    try:
        point, active = setting.operation.point, setting.operation.active
    except CaseError:
        # Only the pairing gets this far with a level that nothing holds.
        point, active = setting.nominal_optima[0], []
    cost, quantities = process.at(point)
    shown = [*process.controls, *process.candidates]
    return Optimum(
        objective=process.problem.sign * cost,
        values=dict(zip(shown, quantities[process.rows(shown)], strict=True)),
        active=[str(each) for each in active],
    )


def _warn(setting: Setting, structures: list[Structure]) -> None:
    if structures and not any(each.feasible for each in structures):
        setting.warnings.append(
            "none of these structures is feasible in every scenario; bopsoc seeks set-points that are"
        )
    if any(np.any(each.confirmation.losses < 0) for each in structures):
        setting.warnings.append(
            "a loss is negative, so a scenario's optimum is only local; raise design.starts"
        )


def _chosen(setting: Setting, structures: list[Structure], place: int | None) -> int:
    if not structures:
        raise DesignError("no structure was found, so there are no loops to design")
    if place is None:
        place = 1 + int(np.argmin([each.confirmation.failures for each in structures]))
    elif not 1 <= place <= len(structures):
        raise CaseError(f"there is no structure {place}: the ranking has {len(structures)}")
    if failures := structures[place - 1].confirmation.failures:
        setting.warnings.append(
            f"the loops of structure {place} cannot hold it within limits in {failures} of the scenarios"
        )
    return place - 1
