"""The gateway over a history, for backtests. A row is a scan, and nothing can be written."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from drto.case.case import Case
from drto.plant.gateway import Objection
from drto.plant.history.options import HistoryOptions
from drto.plant.history.record import PlantRecord
from drto.signals import Beat, Outcome, Sample, SetpointState, Snapshot, Write


class HistoryGateway:
    def __init__(self, case: Case, path: Path, options: HistoryOptions | None = None) -> None:
        self.record = record = PlantRecord(case, path, options, fill=True)
        record.require_times()
        self.row, self._unread = 0, True
        enabled = [name for name, each in case.problem.controls.items() if each.enabled]
        names = [name for name in case.setpoints or enabled if name in record.model.inputs]
        self._setpoints = record.model.inputs.select(names).by_name()
        self._measured = {each.quantity: each.name for each in record.sensors if each.quantity in names}
        self._take_setpoints()

    def _take_setpoints(self) -> None:
        samples = self.record.samples(self.row)
        read = {name: samples[tag].value for name, tag in self._measured.items() if tag in samples}
        told = {name: value for name, value in read.items() if value is not None} | self.record.logged(
            self.row
        )
        self._setpoints = {name: told.get(name, value) for name, value in self._setpoints.items()}

    async def now(self) -> datetime:
        return self.record.moment(self.row)

    async def wait_until(self, moment: datetime) -> datetime | None:
        """The time of the next row that has not been read, whatever `moment` is."""
        if not self._unread:
            if self.row + 1 == len(self.record):
                return None
            # A logged setpoint holds from its row on, so the next scan is the first to find it in force.
            self._take_setpoints()
            self.row, self._unread = self.row + 1, True
        return await self.now()

    async def read(self) -> Snapshot:
        self._unread = False
        setpoints = {
            name: SetpointState(value=Sample(value=value)) for name, value in self._setpoints.items()
        }
        return Snapshot(
            time=await self.now(), measurements=self.record.samples(self.row), setpoints=setpoints
        )

    async def write(
        self,
        writes: Sequence[Write],
        *,
        valid_until: datetime,
        token: int = 0,
        objection: Objection | None = None,
    ) -> list[Write]:
        refusal = {"outcome": Outcome.REFUSED, "reason": "a history cannot be written"}
        return [each.model_copy(update=refusal) for each in writes]

    async def beat(self, beat: Beat) -> Outcome:
        return Outcome.CONFIRMED

    def warnings(self) -> list[str]:
        return self.record.warnings()

    async def close(self) -> None:
        """Nothing is open."""
