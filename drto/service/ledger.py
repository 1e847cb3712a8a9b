"""A unit's way to the database: its lease, and what is still to be logged."""

import os
import socket
import time
import uuid
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from drto.errors import StoreError
from drto.store.journal import Journal
from drto.store.leases import LeaseLost
from drto.store.records import Lease
from drto.store.store import Store

BACKLOG = 5000  # entries that wait for a database that is down; beyond that the oldest are lost

Result = TypeVar("Result")
Entry = Callable[[Journal], Any]


class Ledger:
    """Without `seconds` there is no lease, as in a backtest, which has its database to itself."""

    def __init__(
        self, store: Store, unit: str, seconds: float | None, monotonic: Callable[[], float] = time.monotonic
    ) -> None:
        self.store, self.unit, self.seconds, self._monotonic = store, unit, seconds, monotonic
        self.lease: Lease | None = None
        self.trouble = ""  # why the last transaction failed
        self.saw_leader = False  # whether another service was seen alive while this one stood by
        self._holder = f"{socket.gethostname()}:{os.getpid()}:{uuid.uuid4().hex[:8]}"
        self._backlog: deque[Entry] = deque(maxlen=BACKLOG)
        self._expires = -float("inf")
        self._pulses = 0
        self._seen: Any = None

    @property
    def leading(self) -> bool:
        """By our own clock, so that a process that was paused knows it before it asks the database."""
        return self.seconds is None or self._monotonic() < self._expires

    @property
    def pending(self) -> bool:
        return bool(self._backlog)

    @property
    def token(self) -> int:
        return self.lease.fence if self.lease else 0

    def renew(self) -> bool:
        """Whether we hold the lease now. Raises `StoreError`."""
        if self.seconds is None:
            return True
        asked = self._monotonic()
        if self.lease is None:
            self._watch_leader()
        lease = self.store.acquire(self.unit, self._holder, self.seconds)
        if lease is None:
            self.lease, self._expires, self.saw_leader = (
                None,
                -float("inf"),
                self.saw_leader or bool(self.lease),
            )
            return False
        self.lease, self._expires, self._pulses = lease, asked + self.seconds, self._pulses + 1
        leader = {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "fence": lease.fence,
            "pulse": self._pulses,
        }
        with self.store.journal(self.unit, lease) as log:
            log.keep(leader=leader)
        return True

    def _watch_leader(self) -> None:
        """A takeover keeps the mode and a restart does not. What tells them apart is a leader seen alive."""
        leader, first = self.store.state(self.unit).get("leader") or {}, self._seen is None
        self.saw_leader |= not first and leader != self._seen
        self._seen = leader
        if (
            first
            and leader.get("host") == socket.gethostname()
            and leader["pid"] != os.getpid()
            and os.name == "posix"
        ):
            if _alive(leader["pid"]):
                self.saw_leader = True
            else:  # no need to wait for its lease to lapse; the next one's fence shuts it out in any case
                self.store.release(Lease(self.unit, "", leader["fence"], 0.0))

    def release(self) -> None:
        with suppress(StoreError):
            if self.lease:
                self.commit(lambda log: log.keep(leader={}))
                self.store.release(self.lease)
        self.lease, self._expires = None, -float("inf")

    def note(self, entry: Entry) -> None:
        """To be logged with the next transaction."""
        self._backlog.append(entry)

    def drop_backlog(self) -> None:
        self._backlog.clear()

    def commit(self, entry: Callable[[Journal], Result]) -> Result:
        """The backlog and then this, all or nothing. Raises `StoreError`."""
        try:
            if self.seconds is not None and self.lease is None:
                raise LeaseLost(f"this service does not hold the lease of unit {self.unit}")
            with self.store.journal(self.unit, self.lease) as log:
                for earlier in self._backlog:
                    earlier(log)
                result = entry(log)
        except StoreError as error:
            self.trouble = str(error)
            raise
        self._backlog.clear()
        self.trouble = ""
        return result

    def flush(self) -> None:
        with suppress(StoreError):
            if self._backlog:
                self.commit(lambda _: None)


def _alive(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:  # somebody else's, but there
        pass
    return True
