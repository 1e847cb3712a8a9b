"""The two things beneath a gateway: a link that reads and writes tags by address, and a clock."""

import asyncio
import time
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import NamedTuple, Protocol

from drto.errors import PlantError
from drto.signals import Outcome, Quality, Sample

_LONGEST_NAP = 0.5  # seconds


class Answer(NamedTuple):
    outcome: Outcome
    reason: str = ""


class Link(Protocol):
    """Values are floats in the tag's unit: a flag is 0 or 1, and a time is seconds since 1970."""

    @property
    def connection(self) -> int:
        """Counts the connections made."""

    async def read(self, addresses: Iterable[str]) -> dict[str, Sample]:
        """Connects if need be. Raises `PlantError` if the plant gives no answer."""

    def cast(self, address: str, value: float, lower: float, upper: float) -> float:
        """The nearest value within the limits that the tag can hold. Raises `PlantError` if there is none."""

    async def write(self, values: Mapping[str, float]) -> dict[str, Answer]:
        """Never connects, and never raises."""

    def warnings(self) -> list[str]: ...

    async def close(self) -> None: ...


class Clock(Protocol):
    async def now(self) -> datetime: ...

    async def wait_until(self, moment: datetime) -> datetime | None: ...


def usable(sample: Sample) -> float | None:
    return sample.value if sample.quality is Quality.GOOD else None


class Pulse:
    """Proves a link by a value that must keep changing, timed on our own monotonic clock."""

    def __init__(self, name: str, patience: float) -> None:
        self._name, self._patience = name, patience
        self._value: float | None = None
        self._since = 0.0

    def check(self, sample: Sample) -> float:
        value = usable(sample)
        if value is None:
            raise PlantError(f"the plant's {self._name} cannot be read: {sample.reason}")
        if value != self._value:
            self._value, self._since = value, time.monotonic()
        elif time.monotonic() - self._since > self._patience:
            raise PlantError(f"the plant's {self._name} has stood still for more than {self._patience:g} s")
        return value


class WallClock:
    async def now(self) -> datetime:
        return datetime.now(UTC)

    async def wait_until(self, moment: datetime) -> datetime:
        before = now = await self.now()
        while before <= now < moment:
            await asyncio.sleep(min((moment - now).total_seconds(), _LONGEST_NAP))
            before, now = now, await self.now()
        return now


class TagClock:
    """The plant's own clock, which may run at any speed."""

    def __init__(self, link: Link, address: str, patience: float) -> None:
        self._link, self._address, self._pulse = link, address, Pulse("clock", patience)

    async def now(self) -> datetime:
        seconds = self._pulse.check((await self._link.read([self._address]))[self._address])
        try:
            return datetime.fromtimestamp(seconds, UTC)
        except (OverflowError, ValueError, OSError):
            raise PlantError(f"the plant's clock reads {seconds:g}, which is not a time") from None

    async def wait_until(self, moment: datetime) -> datetime:
        began = time.monotonic()
        first = before = now = await self.now()
        while before <= now < moment:
            # Sleep for half of what seems to be left, at the speed seen so far.
            waited = time.monotonic() - began
            left = waited * ((moment - now) / (now - first)) if now > first else waited
            await asyncio.sleep(min(max(left / 2, 0.02), _LONGEST_NAP))
            before, now = now, await self.now()
        return now
