"""What a service finds in the database when it comes to run a unit, and how it enters itself there."""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from drto.case.case import Case
from drto.loop.loop import Memory
from drto.service.cases import resumed
from drto.service.ledger import Ledger
from drto.signals import Event, Mode, Outcome, Severity
from drto.store.journal import Journal


@dataclass(frozen=True)
class Inheritance:
    case: Case
    memory: Memory
    known: bool = False  # whether the database has seen the unit before
    misfit: str = ""  # why the operators' changes could not be kept
    overruled: list[str] = field(default_factory=list)  # their keys that the file has changed too


def inheritance(file: Case, ledger: Ledger) -> Inheritance:
    state, version = ledger.store.state(ledger.unit), ledger.store.case_version(ledger.unit)
    if version is None or "memory" not in state:
        return Inheritance(file, Memory(requested=file.loop.mode))
    case, misfit, overruled = resumed(file, state["file"], version.document)
    memory = Memory.model_validate(state["memory"])
    stages = max(len(case.problem.stages), 1) if case.loop.strategy == "batch" else 0
    if memory.batch and memory.batch.stage >= stages:  # the file has no such recipe any more
        memory = memory.model_copy(update={"batch": None, "belief": None})
    return Inheritance(case, memory, True, misfit, overruled)


def succeed(file: Case, ledger: Ledger) -> tuple[Inheritance, int, list[Event]]:
    """Close what the last service left open. Gives what to go on with, its case's version, and what was logged."""
    store, now, found = ledger.store, datetime.now(UTC), inheritance(file, ledger)
    takeover = ledger.saw_leader and found.known
    if found.known and found.memory.requested is Mode.CLOSED and not (takeover or found.case.loop.resume):
        found = replace(
            found, memory=found.memory.model_copy(update={"requested": Mode.ADVISORY, "shed": ""})
        )
    message = "A standby has taken over" if takeover else "The service has started"
    events = [
        Event(
            time=now,
            kind="takeover" if takeover else "start",
            message=f"{message}, in {found.memory.requested} mode",
        )
    ]
    if found.overruled:
        message = f"The changed case file overrules the operators' changes of {', '.join(found.overruled)}"
        events.append(Event(time=now, kind="case", message=message, severity=Severity.WARNING))
    last, unsettled = (
        store.case_version(ledger.unit),
        store.writes(ledger.unit, outcome=Outcome.INTENDED, limit=1000),
    )
    unknown = {"outcome": Outcome.UNKNOWN, "reason": "the service stopped before the plant answered"}

    def entry(log: Journal) -> int:
        log.abandon_runs("the service stopped while it ran")
        if unsettled:
            log.settle(
                [each.id for each in unsettled], [each.model_copy(update=unknown) for each in unsettled]
            )
            log.raise_alarm(
                "unsettled-write", now, "The last service left a logged write in flight, which may land"
            )
        if found.misfit:
            log.raise_alarm(
                "case", now, f"The operators' changes do not fit the file, and are dropped: {found.misfit}"
            )
        log.events(*events)
        log.keep(file=file.document, memory=found.memory)
        if last and last.document == found.case.document:
            return last.version
        return log.case_version(
            found.case.document, now, "drto", "the case file" + (" has changed" if last else "")
        )

    return found, ledger.commit(entry), events
