"""The link to an OPC UA server. It polls, and makes a new session after every loss."""

import asyncio
import math
import threading
import time
from collections.abc import Coroutine, Iterable, Mapping
from typing import Any, TypeVar

from asyncua import ua

from drto.case.schema.plant import PlantTable
from drto.errors import PlantError
from drto.plant.link import Answer
from drto.plant.opcua.explain import briefly, explain, is_login
from drto.plant.opcua.nodes import addresses_of, cast, quiet_library, sample_of, variant_of
from drto.plant.opcua.security import Security
from drto.plant.opcua.session import Session, chunks
from drto.plant.tags import Tags
from drto.signals import Outcome, Sample

_Result = TypeVar("_Result")
_LOGIN_PAUSE = 30.0  # seconds; asking again each scan would lock the account
_SURVEY_PAUSE = 2.0  # seconds between looks for nodes that a starting server did not have yet


async def open_session(session: Session, security: Security, typed: list[str]) -> None:
    """Raises a `PlantError` in plain words, with the library's error as its cause."""
    try:
        await session.open()
        await session.survey(typed)
    except Exception as error:  # asyncua raises anything, down to an empty AssertionError
        await session.close()
        cause = await explain(error, security)
        raise PlantError(f"cannot connect to {security.plant.endpoint}: {cause}") from error


class OpcUaLink:
    """The session lives on a thread of its own, so that it is kept alive while the caller is busy."""

    def __init__(self, plant: PlantTable, tags: Tags) -> None:
        quiet_library()
        self._security, self._addresses = Security(plant), addresses_of(tags)
        self._written = [tag.address for tag in tags.by_key.values() if tag.written]
        self._states = {tag.address: tag.states for tag in tags.by_key.values() if tag.states}
        self._session: Session | None = None
        self._surveyed = 0.0
        self._refusal: tuple[float, str] = (-math.inf, "")
        self._loop: asyncio.AbstractEventLoop | None = None
        self._closing: set[asyncio.Task[None]] = set()
        self.connection = 0

    async def read(self, addresses: Iterable[str]) -> dict[str, Sample]:
        wanted = list(addresses)
        answers = await self._on_thread(self._read(wanted))
        return {
            at: sample_of(data, self._states.get(at, {})) for at, data in zip(wanted, answers, strict=True)
        }

    def cast(self, address: str, value: float, lower: float, upper: float) -> float:
        return cast(self._type(address), value, lower, upper)

    async def write(self, values: Mapping[str, float]) -> dict[str, Answer]:
        return await self._on_thread(self._write(values)) if values else {}

    def warnings(self) -> list[str]:
        return self._security.warnings()

    async def close(self) -> None:
        if (loop := self._loop) is not None:
            await self._on_thread(self._close())
            self._loop = None
            loop.call_soon_threadsafe(loop.stop)

    async def _on_thread(self, work: Coroutine[Any, Any, _Result]) -> _Result:
        if self._loop is None:
            self._loop, self._turn = asyncio.new_event_loop(), asyncio.Lock()
            threading.Thread(target=_run, args=(self._loop,), name="opcua", daemon=True).start()

        async def in_turn() -> _Result:
            async with self._turn:
                return await work

        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(in_turn(), self._loop))

    def _type(self, address: str) -> ua.VariantType:
        session = self._session
        if session is None:
            raise PlantError("the plant is not connected")
        if address not in session.types:
            raise PlantError(f"the server has no variable {address}")
        return session.types[address]

    async def _connect(self) -> Session:
        if time.monotonic() - self._refusal[0] < _LOGIN_PAUSE:
            raise PlantError(self._refusal[1])
        session = Session(self._security, self._addresses)
        try:
            await open_session(session, self._security, self._written)
        except PlantError as error:
            if error.__cause__ and is_login(error.__cause__):
                self._refusal = time.monotonic(), str(error)
            raise
        self._session, self._surveyed = session, time.monotonic()
        self.connection += 1
        return session

    async def _read(self, addresses: list[str]) -> list[ua.DataValue]:
        old = self._session
        session = old or await self._connect()
        try:
            missing = None in session.nodes.values() or len(session.types) < len(self._written)
            if missing and time.monotonic() - self._surveyed > _SURVEY_PAUSE:
                await session.survey(self._written)
                self._surveyed = time.monotonic()
            return await session.read(addresses)
        except Exception as error:
            self._drop()
            if old and not isinstance(
                error, TimeoutError
            ):  # it may have died long ago, and the server be back
                return await self._read(addresses)
            raise PlantError(f"lost {self._security.plant.endpoint}: {briefly(error)}") from None

    async def _write(self, values: Mapping[str, float]) -> dict[str, Answer]:
        answers = dict.fromkeys(values, Answer(Outcome.REFUSED, "the plant is not connected"))
        variants = []
        for address, value in values.items():
            try:
                variants.append((address, variant_of(self._type(address), value)))
            except PlantError as error:
                answers[address] = Answer(Outcome.REFUSED, str(error))
        if (session := self._session) is None:
            return answers
        for chunk in chunks(variants, session.per_write):
            try:
                statuses = await session.write(chunk)
            except Exception as error:
                self._drop()
                return answers | {address: Answer(Outcome.UNKNOWN, briefly(error)) for address, _ in chunk}
            for (address, _), status in zip(chunk, statuses, strict=True):
                failed = Outcome.REFUSED if status.is_bad() else Outcome.UNKNOWN
                answers[address] = (
                    Answer(Outcome.CONFIRMED) if status.is_good() else Answer(failed, status.name)
                )
        return answers

    def _drop(self) -> None:
        """Closing a session to a server that hangs takes time, which the scan does not have."""
        if self._session:
            task = asyncio.create_task(self._session.close())
            self._closing.add(task)
            task.add_done_callback(self._closing.discard)
        self._session = None

    async def _close(self) -> None:
        self._drop()
        await asyncio.gather(*self._closing)


def _run(loop: asyncio.AbstractEventLoop) -> None:
    # The runner cancels what the library leaves behind, and closes the loop.
    with asyncio.Runner(loop_factory=lambda: loop) as runner:
        runner.get_loop().run_forever()
