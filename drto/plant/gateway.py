"""What the service needs of a plant, be it real, simulated or a history file."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Protocol

from drto.signals import Beat, Outcome, Snapshot, Write

# Why these writes may no longer go, or nothing.
Objection = Callable[[Sequence[Write]], str]


class Gateway(Protocol):
    """Connects by itself, and again after a loss. Names and units are the model's; times are the plant's."""

    async def now(self) -> datetime:
        """The plant's clock, or else the wall's. Raises `PlantError` if the plant's cannot be read."""

    async def wait_until(self, moment: datetime) -> datetime | None:
        """The time once it has reached `moment`, or None when a scenario or a history has run out.

        Returns early if the clock jumps back. Raises `PlantError` if the plant's clock is lost or stands.
        """

    async def read(self) -> Snapshot:
        """Raises `PlantError` if the plant cannot be reached, or its counter has stopped."""

    async def write(
        self,
        writes: Sequence[Write],
        *,
        valid_until: datetime,
        token: int = 0,
        objection: Objection | None = None,
    ) -> list[Write]:
        """Each write with its outcome, in order. Never raises for the plant's faults, and never resends.

        A setpoint's permissives and the owner tag are read again first. Nothing is sent after
        `valid_until`, nor on another connection than that of the last `read`. `token` is the lease's.
        `objection` is asked just before each request that writes, with no wait in between.
        """

    async def beat(self, beat: Beat) -> Outcome:
        """Never raises for the plant's faults."""

    def warnings(self) -> list[str]:
        """What somebody should see to, such as a certificate that will soon expire."""

    async def close(self) -> None:
        """End the session."""
