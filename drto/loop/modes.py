"""The requested mode against the actual one: the handshake, shedding and re-arming."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from drto.signals import BEAT_WRAP, Mode, Outcome, Snapshot, Write


@dataclass
class Modes:
    requested: Mode
    shed: str = ""  # why closed loop ended. It stays ended until somebody sets the mode again
    actual: Mode = Mode.OFF
    reason: str = ""  # why the actual mode is not the requested one
    contested: bool = False  # something else writes our heartbeat
    _failures: int = 0
    _write_fault: str = ""
    _count: int = 0
    _beats: set[int] = field(default_factory=set)  # what our heartbeat may read back as
    _connection: int | None = None

    def __post_init__(self) -> None:
        self.request(self.requested, self.shed)

    def request(self, mode: Mode, shed: str = "") -> None:
        """The loop closes at a scan that finds all well, and opens at once."""
        self.requested, self.shed, self.contested, self._failures = mode, shed, False, 0
        if not (mode is self.actual is Mode.CLOSED):
            self._open("it closes at the next scan")

    def scanned(self, snapshot: Snapshot | None, fault: str, shed_after: int) -> None:
        """Without a snapshot the plant was not reached. `fault` says why this scan can write nothing."""
        if snapshot is not None:
            self._watch_heartbeat(snapshot)
        if self.requested is not Mode.CLOSED or self.shed:
            self._open("")
        elif snapshot is not None and not snapshot.permitted:
            self._open("the operator's permissive is off")
        elif self.actual is Mode.CLOSED:
            deaf = snapshot is not None and snapshot.remote is False
            fault = fault or self._write_fault or ("the DCS does not follow" if deaf else "")
            self._failures = self._failures + 1 if fault else 0
            if self._failures >= shed_after:
                self.trip(f"{fault}, for {self._failures} scans")
        elif fault:
            self._open(fault)
        else:
            self.actual, self.reason, self._failures = Mode.CLOSED, "", 0
        self._write_fault = ""

    def written(self, moves: Sequence[Write]) -> None:
        failed = [each for each in moves if each.outcome is not Outcome.CONFIRMED]
        if failed:
            self._write_fault = f"the write of {failed[0].name} was {failed[0].outcome} ({failed[0].reason})"
        if 0 < len(failed) < len(moves):
            self.trip(f"only a part of the moves was taken: {self._write_fault}")

    def trip(self, reason: str) -> None:
        if self.actual is Mode.CLOSED:
            self.shed = reason
            self._open("")

    def next_beat(self) -> int | None:
        if self.actual is Mode.OFF or self.contested:
            self._beats.clear()
            return None
        self._count = self._count % (BEAT_WRAP - 1) + 1
        return self._count

    def beaten(self, count: int, outcome: Outcome) -> None:
        """A refused beat may have landed in part, and a server may show an earlier one from its cache."""
        if outcome is Outcome.REFUSED:
            self._write_fault = "the heartbeat was refused"
        if self._beats:
            recent = {each for each in self._beats if (count - each) % (BEAT_WRAP - 1) <= 2}
            self._beats = (recent if outcome is Outcome.CONFIRMED else self._beats) | {count}

    def _watch_heartbeat(self, snapshot: Snapshot) -> None:
        if snapshot.connection != self._connection:
            self._beats.clear()
        self._connection = snapshot.connection
        if snapshot.heartbeat is None or self.contested:
            return
        if not self._beats:
            self._beats, self._count = {snapshot.heartbeat}, max(snapshot.heartbeat, 0) % BEAT_WRAP
        elif snapshot.heartbeat not in self._beats:
            self.contest("the heartbeat reads back as a count that we did not write")

    def contest(self, reason: str) -> None:
        """Somebody else writes to this plant. We keep silent until the mode is set again."""
        self.contested = True
        if self.requested is Mode.CLOSED:
            self.shed = reason
            self._open("")

    def _open(self, reason: str) -> None:
        self.actual = Mode.OFF if self.requested is Mode.OFF else Mode.ADVISORY
        self.reason = (f"shed: {self.shed}" if self.shed else reason) if self.requested is Mode.CLOSED else ""
