"""A gateway to the simulated plant in this process. Waiting for a time is what moves the plant there."""

import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime

from drto.plant.gateway import Objection
from drto.plant.handshake import TagGateway
from drto.plant.link import Answer, Link
from drto.plant.simulator.plant import SimulatedPlant
from drto.signals import STAGE, Outcome, Quality, Sample, Write

_NOT_FINITE = Sample(value=None, quality=Quality.BAD, reason="not a finite number")


class LocalLink:
    def __init__(self, plant: SimulatedPlant) -> None:
        self._plant = plant
        self.connection = 1

    async def read(self, addresses: Iterable[str]) -> dict[str, Sample]:
        samples = {address: self._plant.read(address) for address in addresses}
        return {at: each if math.isfinite(each.value or 0) else _NOT_FINITE for at, each in samples.items()}

    def cast(self, address: str, value: float, lower: float, upper: float) -> float:
        return min(max(value, lower), upper)

    async def write(self, values: Mapping[str, float]) -> dict[str, Answer]:
        taken, refused = Answer(Outcome.CONFIRMED), Answer(Outcome.REFUSED, "BadUserAccessDenied")
        return {at: taken if self._plant.dcs.write(at, value) else refused for at, value in values.items()}

    def warnings(self) -> list[str]:
        return []

    async def close(self) -> None:
        self.connection += 1


class LocalClock:
    def __init__(self, plant: SimulatedPlant) -> None:
        self._plant = plant

    async def now(self) -> datetime:
        return self._plant.now()

    async def wait_until(self, moment: datetime) -> datetime | None:
        plant = self._plant
        if plant.ended:
            return None
        plant.advance_to(plant.elapsed_at(moment))
        # The end of a batch is shown for one scan, so that it can be reported.
        return None if plant.ended and not plant.process.in_batches else plant.now()


class _LocalGateway(TagGateway):
    def __init__(self, plant: SimulatedPlant, link: Link) -> None:
        super().__init__(plant.tags, link, LocalClock(plant))
        self._plant = plant

    async def write(
        self,
        writes: Sequence[Write],
        *,
        valid_until: datetime,
        token: int = 0,
        objection: Objection | None = None,
    ) -> list[Write]:
        """A stage ends at its write's time, so that a free duration need not be a whole number of scans."""
        done = await super().write(writes, valid_until=valid_until, token=token, objection=objection)
        for write in done:
            if write.name == STAGE and write.outcome is Outcome.CONFIRMED:
                self._plant.process.request_stage(int(write.value), self._plant.elapsed_at(write.time))
        return done


def local_gateway(plant: SimulatedPlant, link: Link | None = None) -> TagGateway:
    """A `link` of one's own, such as a `LocalLink` that loses answers, stands between gateway and plant."""
    return _LocalGateway(plant, link or LocalLink(plant))
