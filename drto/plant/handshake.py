"""Our side of the handshake with a DCS or an MPC, over any link."""

import asyncio
import math
import time
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from drto.case.units import Conversion
from drto.errors import PlantError
from drto.plant.commit import checksum, next_sequence
from drto.plant.gateway import Objection
from drto.plant.link import Answer, Clock, Link, Pulse, usable
from drto.plant.tags import MODE_CODES, Tag, Tags
from drto.signals import STAGE, Beat, Outcome, Quality, Sample, SetpointState, Snapshot, Write

_MODES = {float(code): mode for mode, code in MODE_CODES.items()}
_NOT_IN_A_SCAN = ("clock", "actual_mode", "last_solution", "sequence", "echo", "valid_until", "checksum")
_SINGLE_PRECISION = 1e-6


class _Readings:
    """The answer to one request, by tag."""

    def __init__(self, samples: Mapping[str, Sample]) -> None:
        self._samples = samples

    def raw(self, tag: Tag | None) -> float | None:
        return usable(self._samples[tag.address]) if tag else None

    def sample(self, tag: Tag) -> Sample:
        sample = self._samples[tag.address]
        if sample.value is None or tag.scale == Conversion():
            return sample
        value = tag.to_model(sample.value)
        if not math.isfinite(value):
            return Sample(value=None, quality=Quality.BAD, reason="not a finite number")
        return sample.model_copy(update={"value": value})

    def optional(self, tag: Tag | None) -> Sample | None:
        return self.sample(tag) if tag else None

    def count(self, tag: Tag | None) -> int | None:
        value = self.raw(tag)
        return None if value is None else round(value)

    def allows(self, tag: Tag | None) -> bool:
        """No tag means yes, and an unreadable one no."""
        return tag is None or self.raw(tag) == 1


class _Warrant(NamedTuple):
    """The terms on which some writes may go."""

    writes: Sequence[Write]
    valid_until: datetime
    token: int
    objection: Objection | None


class TagGateway:
    """A `Gateway`. `patience` is how many seconds the DCS may take to echo a committed set.

    With `timed`, the plant goes on while we compute, so readings age on our own clock too.
    """

    def __init__(
        self,
        tags: Tags,
        link: Link,
        clock: Clock,
        *,
        patience: float = 0.0,
        stale_after: float = math.inf,
        timed: bool = False,
    ) -> None:
        self._tags, self._link, self._clock, self._patience = tags, link, clock, patience
        self._pulse = Pulse("counter", stale_after)
        self._connection: int | None = None  # that of the last snapshot
        self._owner = 0
        self._timed = timed
        self._read_at = (0.0, 0.0)  # that snapshot's time, on the plant's clock and on our monotonic one
        handles = tags.handles.values()
        self._scanned = [
            *tags.measurements.values(),
            *(tag for h in handles for tag in (h.value, h.permissive, h.readback, h.lower, h.upper)),
            *(tag for name, tag in tags.handshake.items() if name not in _NOT_IN_A_SCAN),
        ]

    async def now(self) -> datetime:
        return await self._clock.now()

    async def wait_until(self, moment: datetime) -> datetime | None:
        return await self._clock.wait_until(moment)

    def warnings(self) -> list[str]:
        return self._link.warnings()

    async def close(self) -> None:
        await self._link.close()

    async def read(self) -> Snapshot:
        self._connection = None
        # The time is taken first, so that data never pass for newer than they are.
        began, moment = time.monotonic(), await self._clock.now()
        connection = self._link.connection
        readings, tag = await self._read(self._scanned), self._tags.handshake.get
        if self._link.connection != connection:
            moment = await self._clock.now()
        self._read_at = moment.timestamp(), began
        if counter := tag("counter"):
            self._pulse.check(readings.sample(counter))
        self._connection, self._owner = self._link.connection, readings.count(tag("owner")) or 0
        batch, mode = readings.raw(tag("batch")), readings.raw(tag("requested_mode"))
        return Snapshot(
            time=moment,
            measurements={name: readings.sample(each) for name, each in self._tags.measurements.items()},
            setpoints={
                name: SetpointState(
                    value=readings.sample(handle.value),
                    readback=readings.optional(handle.readback),
                    permitted=readings.allows(handle.permissive),
                    lower=readings.optional(handle.lower),
                    upper=readings.optional(handle.upper),
                )
                for name, handle in self._tags.handles.items()
            },
            permitted=readings.allows(tag("permissive")),
            heartbeat=readings.count(tag("heartbeat")),
            owner=readings.count(tag("owner")),
            requested_mode=None if mode is None else _MODES.get(mode),
            remote=readings.allows(tag("remote")) if tag("remote") else None,
            batch=None if batch is None else bool(batch),
            stage=readings.count(tag("stage")),
            connection=self._connection,
        )

    async def beat(self, beat: Beat) -> Outcome:
        # A deposed leader keeps quiet, or its beat would hide its successor's silence.
        if self._connection != self._link.connection or self._owner > beat.token:
            return Outcome.REFUSED
        parts = {
            "owner": beat.token,
            "heartbeat": beat.count,
            "actual_mode": MODE_CODES[beat.mode],
            "last_solution": beat.solved.timestamp() if beat.solved else None,
        }
        tags = self._tags.handshake
        values = {tags[k].address: float(v) for k, v in parts.items() if k in tags and v is not None}
        outcomes = {answer.outcome for answer in (await self._link.write(values)).values()}
        return next(
            (each for each in (Outcome.REFUSED, Outcome.UNKNOWN) if each in outcomes), Outcome.CONFIRMED
        )

    async def write(
        self,
        writes: Sequence[Write],
        *,
        valid_until: datetime,
        token: int = 0,
        objection: Objection | None = None,
    ) -> list[Write]:
        moving = {*self._tags.handles, *([STAGE] if self._tags.written(STAGE) else [])}
        moves = [each for each in writes if each.name in moving]
        results = await self._send(_Warrant(moves, valid_until, token, objection), moving=True)
        for_display = [each for each in writes if each.name not in results]
        results |= await self._send(_Warrant(for_display, valid_until, token, objection), moving=False)
        return [each.model_copy(update=results[each.name]) for each in writes]

    async def _send(self, warrant: _Warrant, *, moving: bool) -> dict[str, dict[str, object]]:
        """Moves belong together, so one that cannot go holds back the rest. Outputs go each for itself."""
        if not (writes := warrant.writes):
            return {}
        values: dict[str, float] = {}
        answers: dict[str, Answer] = {}
        try:
            before = await self._look_again([each.name for each in writes] if moving else [], warrant.token)
            for write in writes:
                try:
                    values[write.name] = self._cast(write)
                except PlantError as error:
                    if moving:
                        raise PlantError(f"{write.name}: {error}") from None
                    answers[write.name] = Answer(Outcome.REFUSED, str(error))
            await self._check(warrant)
        except PlantError as error:
            return {each.name: {"outcome": Outcome.REFUSED, "reason": str(error)} for each in writes}
        if staged := {name: value for name, value in values.items() if name in self._tags.staged()}:
            answer = await self._commit(staged, before, warrant)
            answers |= dict.fromkeys(staged, answer)
            try:
                if answer.outcome is not Outcome.CONFIRMED:
                    raise PlantError("the committed set did not go through")
                if values.keys() - answers.keys():
                    await self._check(warrant)
            except PlantError as error:
                answers = dict.fromkeys(values, Answer(Outcome.REFUSED, str(error))) | answers
        direct = {name: self._target(name).address for name in values if name not in answers}
        sent = await self._link.write({address: values[name] for name, address in direct.items()})
        return await self._read_back(values, answers | {name: sent[at] for name, at in direct.items()})

    async def _look_again(self, moved: Sequence[str], token: int) -> _Readings:
        """Raises `PlantError` unless the plant still allows these moves."""
        self._check_connection()
        tag, handles = self._tags.handshake.get, self._tags.handles
        gates = {f"the permissive of {name}": handles[name].permissive for name in moved if name in handles}
        if moved:
            gates = {"the permissive": tag("permissive"), "the DCS's remote flag": tag("remote")} | gates
        in_force = [handles[name].value for name in self._tags.staged()]
        readings = await self._read([*gates.values(), tag("owner"), tag("sequence"), *in_force])
        for name, gate in gates.items():
            if not readings.allows(gate):
                raise PlantError(f"{name} is off or cannot be read")
        if tag("owner") and ((owner := readings.count(tag("owner"))) is None or owner > token):
            raise PlantError("the owner tag names a later leader, or cannot be read")
        return readings

    def _check_connection(self) -> None:
        if self._connection != self._link.connection:
            raise PlantError("the plant has not been read on this connection")

    async def _check(self, warrant: _Warrant) -> None:
        """The last word before a request that writes. Nothing may be waited for between the two."""
        now = (await self._clock.now()).timestamp()
        if warrant.objection and (reason := warrant.objection(warrant.writes)):
            raise PlantError(reason)
        if (
            self._timed
        ):  # the plant's clock may stand or be set back, and its answer may have been long in coming
            now = max(now, self._read_at[0] + time.monotonic() - self._read_at[1])
        if now > warrant.valid_until.timestamp():
            raise PlantError("its time of validity has passed")
        self._check_connection()

    def _target(self, name: str) -> Tag:
        if tag := self._tags.written(name):
            return tag
        raise PlantError("the case names no tag for it")

    def _cast(self, write: Write) -> float:
        tag = self._target(write.name)
        lower = -math.inf if write.lower is None else write.lower
        upper = math.inf if write.upper is None else write.upper
        if not math.isfinite(tag.from_model(write.value)):
            raise PlantError("the value is not a finite number")
        if not lower <= upper:
            raise PlantError("its limits are crossed")
        return self._link.cast(
            tag.address, tag.from_model(write.value), *sorted(map(tag.from_model, (lower, upper)))
        )

    async def _commit(self, values: Mapping[str, float], before: _Readings, warrant: _Warrant) -> Answer:
        tags = self._tags.handshake
        try:
            sequence = await self._stage(values, before, warrant)
            await self._check(warrant)
        except PlantError as error:
            return Answer(Outcome.REFUSED, str(error))
        address = tags["sequence"].address
        answer = (await self._link.write({address: sequence}))[address]
        if answer.outcome is Outcome.REFUSED:
            return answer
        deadline = time.monotonic() + self._patience
        while True:
            try:
                echo = (await self._read([tags["echo"]])).raw(tags["echo"])
            except PlantError as error:
                return Answer(Outcome.UNKNOWN, str(error))
            if echo == sequence:
                return Answer(Outcome.CONFIRMED)
            if echo == -sequence:
                return Answer(Outcome.REFUSED, "the DCS rejected the set")
            if time.monotonic() >= deadline:
                return Answer(Outcome.UNKNOWN, "the DCS has not echoed the set")
            await asyncio.sleep(0.05)

    async def _stage(self, values: Mapping[str, float], before: _Readings, warrant: _Warrant) -> float:
        """Put a whole set in place and read it back. Gives the sequence number that applies it."""
        tags, staging = self._tags.handshake, self._tags.staged()
        cells: dict[str, float] = {}
        for name, tag in staging.items():
            # The others are staged as they stand, so that nothing left by another writer is applied.
            value = values.get(name, before.raw(self._tags.handles[name].value))
            if value is None:
                raise PlantError(f"the setpoint {name} cannot be read")
            cells[tag.address] = self._link.cast(tag.address, value, -math.inf, math.inf)
        present = before.raw(tags["sequence"])
        if present is None:
            raise PlantError("the sequence number cannot be read")
        sequence = next_sequence(present, warrant.token)
        seal = {
            tags["checksum"].address: checksum(sequence, cells.values()),
            tags["valid_until"].address: warrant.valid_until.timestamp(),
        }
        for address, answer in (await self._link.write(cells | seal)).items():
            if answer.outcome is not Outcome.CONFIRMED:
                raise PlantError(f"the set could not be staged at {address}: {answer.reason}")
        deadline = time.monotonic() + self._patience
        while True:  # a server that answers from a cache shows a write only after its next poll
            held = await self._read(staging.values())
            if all(held.raw(tag) == cells[tag.address] for tag in staging.values()):
                return sequence
            if time.monotonic() >= deadline:
                raise PlantError("the staged values did not read back as written")
            await asyncio.sleep(0.05)

    async def _read_back(
        self, values: Mapping[str, float], answers: Mapping[str, Answer]
    ) -> dict[str, dict[str, object]]:
        handles = self._tags.handles
        sent = [name for name, answer in answers.items() if answer.outcome is not Outcome.REFUSED]
        own = {name: handles[name].value if name in handles else self._target(name) for name in sent}
        working = {name: (handles[name].readback if name in handles else None) or own[name] for name in sent}
        results: dict[str, dict[str, object]] = {name: each._asdict() for name, each in answers.items()}
        try:
            readings = await self._read([*own.values(), *working.values()]) if sent else _Readings({})
        except PlantError:
            return results
        for name in sent:
            held = readings.raw(own[name])
            landed = held is not None and math.isclose(held, values[name], rel_tol=_SINGLE_PRECISION)
            results[name]["accepted"] = usable(readings.sample(working[name]))
            if answers[name].outcome is Outcome.UNKNOWN and landed:
                results[name] |= {"outcome": Outcome.CONFIRMED, "reason": "settled by reading back"}
            elif answers[name].outcome is Outcome.CONFIRMED and not landed:
                results[name]["reason"] = "it reads back as another value"
        return results

    async def _read(self, tags: Iterable[Tag | None]) -> _Readings:
        return _Readings(await self._link.read(dict.fromkeys(tag.address for tag in tags if tag)))
