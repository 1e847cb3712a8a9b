"""One service in the simulation: the real unit, pacer and gateway, on a link, a database and workers that fail."""

import asyncio
import copy
import math
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from functools import cache

import numpy as np

from drto.errors import PlantError, StoreError
from drto.loop.optimization import run_optimization
from drto.loop.request import OptimizationRequest, OptimizationResult
from drto.model.profile import Profile
from drto.plant.handshake import TagGateway
from drto.plant.link import Answer, TagClock
from drto.plant.simulator.local import LocalLink
from drto.service.jobs import Executors
from drto.service.pacing import Pacer
from drto.service.unit import Unit
from drto.signals import Outcome, Quality
from drto.solver.solution import Solution, Status
from tests.safety.checker import Unsafe, View
from tests.safety.clock import SteppedLoop
from tests.safety.lean import believe_the_readings
from tests.safety.units import HORIZON, short, unit_case
from tests.service.rig import node

TIMEOUT = 0.6  # seconds, of a request to the plant
UNKNOWN, REFUSED = Answer(Outcome.UNKNOWN, "no answer"), Answer(Outcome.REFUSED, "BadNotWritable")


class Link(LocalLink):
    def __init__(self, process):
        super().__init__(process.world.plant)
        self._process, self._world, self._lost = process, process.world, False

    def _cut(self):
        cut = self._process.dead or self._world.during("plant down")
        self._lost |= cut
        return cut

    async def _answering(self, exposure):
        """While an answer is on its way, anything may happen."""
        world = self._world
        if world.happens("late answer", 0.006 * exposure):
            await asyncio.sleep(world.random.uniform(0, TIMEOUT))
        if world.happens("upset in a scan", 0.012 * exposure):
            world.upset_in_a_scan(self._process)
            await asyncio.sleep(1e-3)

    async def read(self, addresses):
        world, addresses = self._world, list(addresses)
        exposure = 0.1 if len(addresses) == 1 else 1
        if self._cut() or world.happens("lost answer", 0.003 * exposure):
            self._lost = True
            await asyncio.sleep(world.random.choice([0, TIMEOUT]))
            raise PlantError("no answer")
        self.connection, self._lost = self.connection + self._lost, False
        world.show_clock()
        samples = {at: world.spoiled(short(at), each) for at, each in (await super().read(addresses)).items()}
        readings = {
            short(at): each.value if each.quality is Quality.GOOD else None for at, each in samples.items()
        }
        world.checker.read(self._process.view, readings, world.clock())
        await self._answering(exposure)
        return samples

    async def write(self, values):
        world = self._world
        if not values or self._cut() or self._lost:
            return dict.fromkeys(values, REFUSED)
        world.checker.sent(self._process.view, {short(at): value for at, value in values.items()})
        if world.happens("late write", 0.003):
            world.after(world.random.uniform(0, 8), lambda: world.land(values))
        elif world.happens("lost answer", 0.003):
            world.land(values)
        elif not world.happens("lost write", 0.002):
            partial = len(values) > 1 and world.happens("partial write", 0.004)
            refused = partial and world.random.choice(list(values))
            taken = world.land({at: value for at, value in values.items() if at != refused})
            if world.happens("pause", 0.003):
                world.pause(self._process)
                await asyncio.sleep(1e-3)
            await self._answering(1)
            return {at: Answer(Outcome.CONFIRMED) if taken.get(at) else REFUSED for at in values}
        await asyncio.sleep(TIMEOUT)
        self._lost |= world.random.random() < 0.5
        return dict.fromkeys(values, UNKNOWN)


class Gateway(TagGateway):
    def __init__(self, process):
        link, self._process = Link(process), process
        clock = TagClock(link, node("clock"), 3.0)
        super().__init__(process.world.plant.tags, link, clock, patience=TIMEOUT, stale_after=3.0, timed=True)

    async def write(self, writes, **conditions):
        for each in writes:
            self._process.world.checker.handed_over(self._process.view, each.name, each.value)
        return await super().write(writes, **conditions)


def store_of(process):
    """The world's database, as this process reaches it."""
    world, real = process.world, process.world.store
    store = copy.copy(real)
    store.database = copy.copy(real.database)

    def reach():
        if process.dead or world.during("database down") or world.happens("database error", 0.003):
            raise StoreError("the database does not answer")

    @contextmanager
    def reading():
        reach()
        with real.database.reading() as connection:
            yield connection

    @contextmanager
    def writing():
        reach()
        with real.database.writing() as connection:
            yield connection
            if world.happens("failed commit", 0.001):
                raise StoreError("the disk is full")
        if world.happens("slow commit", 0.001):
            world.clock.now += world.random.uniform(0, 6)
        if world.happens("unanswered commit", 0.001):
            raise StoreError("the connection was lost")

    def acquire(unit, holder, seconds):
        process.view.holder = holder
        return type(real).acquire(store, unit, holder, seconds)

    store.database.reading, store.database.writing, store.acquire = reading, writing, acquire
    return store


class _Watched(Future):
    taken = None

    def result(self, timeout=None):
        if self.taken:
            self.taken()
        return super().result(timeout)


@cache
def _good_result():
    result = run_optimization(unit_case(), OptimizationRequest())
    assert result.applicable
    return result


class Workers(Executor):
    """A sound optimizer would never try the guard. So most plans are made up, and are wild."""

    def __init__(self, process):
        self._process, self._world = process, process.world

    def submit(self, function, /, case, request):
        world, future = self._world, _Watched()
        optimizing = function is run_optimization
        if optimizing:
            result, view = self._plan(case, request), self._process.view
            run = world.checker.run_started(
                view, request.reason, request.elapsed, {"u", "v"} - set(request.held)
            )
            future.taken = lambda: world.checker.run_ended(view, run, result.applicable, world.plant_time())
        else:
            result = believe_the_readings(request) if world.lean else function(case, request)
        kind, odds = ("solve", 0.05) if optimizing else ("estimate", 0.002)
        if world.happens(f"crashed {kind}", odds / 2):
            future.set_exception(RuntimeError("the worker has died"))
        elif world.happens(f"late {kind}", (8 if optimizing and request.reason == "accept" else 2) * odds):
            world.after(world.random.expovariate(1 / 6), lambda: future.done() or future.set_result(result))
        elif optimizing and world.solve_seconds:
            world.after(world.solve_seconds, lambda: future.done() or future.set_result(result))
        elif not world.happens(f"hung {kind}", odds / 5):
            future.set_result(result)
        return future

    def _plan(self, case, request):
        world, random = self._world, self._world.random
        if world.during("solves fail") or world.happens("failed solve", 0.05):
            return OptimizationResult(
                solution=Solution(status=Status.INFEASIBLE, plan=_good_result().solution.plan)
            )
        if world.happens("real solve", world.real_solves):
            return run_optimization(case, request)
        edges, solution = np.arange(HORIZON + 1.0), _good_result().solution
        plan = {
            name: Profile.held(
                edges, np.repeat([random.uniform(-1, 3) for _ in range(HORIZON // 3)], 3) + edges[1:] / 1e3
            )
            for name in "uv"
            if name not in request.held
        }
        passed = not world.happens("unverified plan", 0.05)
        verification = solution.verification.model_copy(update={"passed": passed})
        return OptimizationResult(
            solution=solution.model_copy(update={"plan": plan, "verification": verification})
        )


class Process:
    def __init__(self, world):
        self.world, self.view, self.dead, self.paused_until = world, View(), False, -math.inf
        workers = Workers(self)
        self.unit = Unit(world.case, Gateway(self), store_of(self), Executors(workers, workers))
        self.unit.scanner.ledger._monotonic = world.clock
        self.unit.scanner.fail = self._fail
        self.pacer, self._events = Pacer(self.unit.scanner), SteppedLoop()
        self._task = self._events.create_task(self.pacer.run())

    def _fail(self, error):
        raise Unsafe("internal", f"a scan failed with {error!r}") from error

    @property
    def wakes(self):
        return max(self._events.wakes, self.paused_until)

    def step(self):
        if not self.dead:
            self._events.run_forever()
        if self.dead or self._task.done():
            self.end()

    def end(self):
        """As by `kill -9`: what it does from here on reaches neither the plant nor the database."""
        self.dead, failure = True, self._task.done() and self._task.exception()
        self.world.processes.remove(self)
        while tasks := asyncio.all_tasks(self._events):
            for task in tasks:
                task.cancel()
            self._events.run_forever()
        self._events.close()
        if failure:
            raise failure
