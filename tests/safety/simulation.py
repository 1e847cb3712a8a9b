"""The whole loop under seeded faults, on a simulated clock. A seed gives the same episode every time."""

import heapq
import itertools
import logging
import math
import random
from collections import Counter
from contextlib import ExitStack, closing, contextmanager, nullcontext
from datetime import timedelta

from drto.errors import StoreError
from drto.loop.errors import ConflictError
from drto.plant.simulator.plant import EPOCH, SimulatedPlant
from drto.service.scanner import Scanner
from drto.signals import Quality, Sample
from drto.store.store import Store
from tests.safety.checker import Checker, Unsafe, require
from tests.safety.clock import Clock
from tests.safety.lean import lean
from tests.safety.process import Process
from tests.safety.units import CONTROLS, WIRINGS, short, unit_case
from tests.service.rig import limit, node

EPISODE = 250  # scans on one database
_publish = Scanner.publish  # in a lean episode, only for the operator's look
_GATES = ("permissive", "remote", "v.permissive")
_BAD = Sample(value=None, quality=Quality.BAD, reason="BadSensorFailure")


class World:
    def __init__(self, seed, clock, real_solves, calm):
        self.random, self.clock, self.real_solves = random.Random(seed), clock, real_solves
        self.faults, self.processes = Counter(), []
        self._storm = 0.0 if calm else 2.5 if seed % 5 == 0 else 1.0  # so that faults meet each other
        self.solve_seconds, self.lean = 0.0, False
        # Every fourth lease is shorter than a scan, as it is on a slow plant.
        self.case = unit_case(list(WIRINGS)[(seed + 1) % 3], 0.9 if seed % 4 == 3 else 4.0)
        self._agenda, self._order, self.until, self._spoilers = [], itertools.count(), {}, {}
        self._offset, self._stopped, self._controls, self.scans = 0.0, None, CONTROLS, 0
        self.plant = SimulatedPlant(self.case, recorded=False)
        self.plant.dcs._now = lambda: EPOCH + timedelta(seconds=self.plant_time() - EPOCH.timestamp())
        self.store = Store()
        with self.store.database.reading() as connection:
            sqlite = connection.connection.driver_connection
        sqlite.create_function("julianday", 1, lambda _: 2440587.5 + clock() / 86400)
        self.checker = Checker(lambda text, *values: sqlite.execute(text, values).fetchall(), clock, CONTROLS)

        self.processes.append(Process(self))
        self.after(0.5, self._tick)

    def run(self, scans):
        """Until the plant has been read so many more times."""
        end, deadline = self.scans + scans, self.clock() + 3 * scans + 60
        while self.scans < end:
            require(self.clock() < deadline, "stuck", "the scans have stopped")
            process = min(self.processes, key=lambda each: each.wakes, default=None)
            if process and process.wakes <= self._agenda[0][0]:
                self.clock.now = max(self.clock.now, process.wakes)
                process.step()
            else:
                moment, _, action = heapq.heappop(self._agenda)
                self.clock.now = max(self.clock.now, moment)
                action()

    def close(self):
        for process in list(self.processes):
            process.end()
        self.store.close()

    def after(self, seconds, action):
        heapq.heappush(self._agenda, (self.clock() + seconds, next(self._order), action))

    def happens(self, fault, odds):
        if happened := self.random.random() < odds * self._storm:
            self.faults[fault] += 1
        return happened

    def during(self, fault):
        return self.clock() < self.until.get(fault, -math.inf)

    def begin(self, fault, longest):
        self.until[fault] = self.clock() + self.random.uniform(0, longest)

    def plant_time(self):
        return (
            EPOCH.timestamp()
            + self._offset
            + (self._stopped if self.during("clock stands") else self.clock())
        )

    def show_clock(self):
        self.set("clock", self.plant_time())

    def set(self, name, value):
        self.plant.dcs.cells[node(name)] = float(value)

    def spoiled(self, name, sample):
        """A reading as it arrives."""
        self.scans += name == "x"
        if name in _GATES and self.happens("unreadable permissive", 0.004):
            return _BAD
        return self._spoilers[name](sample) if self.during(name) else sample

    def land(self, values):
        """A request has reached the DCS. Gives whether each value was taken."""
        dcs, taken = self.plant.dcs, {}
        for address, value in values.items():
            before = dict(dcs.targets)
            taken[address] = dcs.write(address, value)
            if short(address) == "owner":
                self.checker.spoke(value)
            elif short(address) == "sequence" and dcs.targets != before:
                self.checker.set_applied(
                    value, late=self.plant_time() > dcs.cells[node("valid_until")] + 1e-6
                )
        return taken

    def _tick(self):
        self.plant.advance_to(self.clock())
        if self.plant.dcs.cells.get(node("owner")) == 0:
            self.checker.spoke(0)
        for fault, (odds, action) in UPSETS.items():
            if self.happens(fault, odds):
                action(self)
        self._attend()
        self.after(self.random.uniform(0.5, 1.5), self._tick)

    def upset_in_a_scan(self, process):
        fault = self.random.choice(IN_A_SCAN)
        self.faults[fault] += 1
        UPSETS[fault][1](self, *([process] if fault in ("pause", "kill") else []))

    def spoil_reading(self, kind):
        name = self.random.choice(["x", "x", "y", "d"] + ["u", "v", "u.low", "v.high"] * (kind == "bad"))
        held = self.plant.read(node(name))
        self._spoilers[name] = {
            "bad": lambda _: _BAD,
            "uncertain": lambda sample: sample.model_copy(update={"quality": Quality.QUESTIONABLE}),
            "NaN": lambda _: Sample(value=math.nan),
            "frozen": lambda _: held,
            "wild": lambda _: Sample(value=self.random.choice([-1, 1]) * 10 ** self.random.uniform(0, 4)),
        }[kind]
        self.begin(name, 10 if kind == "frozen" else 4)

    def jump_clock(self):
        self._offset += (
            self.random.choice([-1, 1]) * self.random.choice([0.4, 3, 30, 3600]) * self.random.uniform(0.5, 1)
        )

    def stop_clock(self):
        self._stopped = self.clock()
        self.begin("clock stands", 6)

    def start(self):
        if not self.processes:
            self.checker.restarted()
        if len(self.processes) < 2:
            self.processes.append(Process(self))

    def standby(self):
        """It is there for a while, in which the leader is lost."""
        self.start()
        self.after(
            self.random.uniform(0, 3), self.random.choice([self.pause, self.pause, self.kill, self.stop])
        )
        self.after(12, lambda: [each.pacer.stop() for each in self.processes[1:]])

    def leader(self):
        awake = [each for each in self.processes if not each.dead and each.paused_until <= self.clock()]
        return next((each for each in awake if each.unit.scanner.leader), None)

    def kill(self, process=None):
        if process := process or self.leader():
            process.dead = True

    def stop(self):
        if process := self.leader():
            process.pacer.stop()

    def pause(self, process=None):
        if process := process or self.leader():
            process.paused_until = self.clock() + self.random.uniform(0, 8)

    def move_limits(self):
        name = self.random.choice("uv")
        low, high = self.random.uniform(-1, 0.5), self.random.uniform(0.5, 3)
        crossed = self.happens("crossed limits", 0.1)
        self.set(f"{name}.low", high if crossed else low)
        self.set(f"{name}.high", low if crossed else high)
        if crossed:
            self.after(3, lambda: (self.set(f"{name}.low", low), self.set(f"{name}.high", high)))

    def withdraw_permissive(self):
        name = self.random.choice(["permissive", "v.permissive"])
        self.set(name, 0)
        self.after(self.random.uniform(0, 5), lambda: self.set(name, 1))

    def move_by_hand(self):
        self.plant.dcs._apply(self.random.choice("uv"), self.random.uniform(-0.5, 2.5))

    def command(self, command, receipt=lambda view, sure: None):
        if process := self.leader():
            if not hasattr(process.unit.scanner, "status"):
                _publish(process.unit.scanner)
            try:
                command(process.unit)
            except StoreError:
                receipt(process.view, False)
            except ConflictError:
                pass
            else:
                receipt(process.view, True)

    def set_mode(self, mode=None):
        mode = mode or self.random.choice(["off", "advisory"])
        self.command(
            lambda unit: unit.set_mode(mode, "ada"),
            lambda view, sure: self.checker.mode_set(view, mode, sure=sure),
        )

    def change_case(self):
        draw = self.random.uniform
        controls = {
            name: {"lower": draw(0, 0.3), "upper": draw(0.7, 2), "max_rate": draw(0.1, 0.8)} for name in "uv"
        }
        self.command(
            lambda unit: unit.change_case({"problem": {"controls": controls}}, "ada"),
            lambda view, sure: self.checker.case_changed(view, controls, sure=sure),
        )

    def order(self):
        self.command(
            lambda unit: unit.add_order(self.random.uniform(1, 9), limit(self.random.uniform(0.5, 1)), "ada")
        )

    def _attend(self):
        """An operator who accepts proposals, acknowledges alarms, and closes the loop again before long."""
        if (process := self.leader()) is None:
            if not self.processes:
                self.start()
            return
        _publish(process.unit.scanner)
        status, proposal = process.unit.status(), process.unit.plans().proposed
        if proposal and self.happens("accept", 0.3):
            controls = self.random.choice([["u"], ["v"], ["u", "v"]])
            self.command(
                lambda unit: unit.accept(proposal.run, "ada", controls),
                lambda view, sure: (
                    sure and self.checker.accepted(view, proposal.run, controls, self.plant_time())
                ),
            )
        elif status.mode != "closed" and self.happens(
            "close", 0.15 if status.requested_mode == "advisory" else 0.4
        ):
            self.set_mode("closed")
        if waiting := [each.id for each in status.alarms if each.acknowledged is None]:
            self.command(lambda unit: unit.acknowledge(waiting[0], "ada"))


# The odds in each scan.
UPSETS = {
    **{
        f"{kind} reading": (0.008, lambda world, kind=kind: world.spoil_reading(kind))
        for kind in ("bad", "uncertain", "NaN", "frozen", "wild")
    },
    "plant down": (0.005, lambda world: world.begin("plant down", 6)),
    "database down": (0.005, lambda world: world.begin("database down", 6)),
    "solves fail": (0.008, lambda world: world.begin("solves fail", 25)),
    "clock jump": (0.006, World.jump_clock),
    "clock stands": (0.002, World.stop_clock),
    "kill": (0.002, World.kill),
    "stop": (0.002, World.stop),
    "pause": (0.002, World.pause),
    "standby": (0.005, World.standby),
    "another writer": (0.002, lambda world: world.set("heartbeat", 12_345)),
    "operator's limits": (0.03, World.move_limits),
    "permissive off": (0.01, World.withdraw_permissive),
    "move by hand": (0.01, World.move_by_hand),
    "mode": (0.018, World.set_mode),
    "case": (0.012, World.change_case),
    "order": (0.002, World.order),
    "request": (0.005, lambda world: world.command(lambda unit: unit.request_run("ada"))),
}
IN_A_SCAN = [
    "pause",
    "pause",
    "kill",
    "clock jump",
    "clock stands",
    "permissive off",
    "mode",
    "case",
    "move by hand",
]


@contextmanager
def simulated(seed, *, real_solves=0.0, calm=False):
    """In a `calm` world nothing fails by itself."""
    logging.disable()
    with Clock().installed() as clock, ExitStack() as stack:
        stack.callback(logging.disable, logging.NOTSET)
        world = stack.enter_context(closing(World(seed, clock, real_solves, calm)))
        try:
            yield world
        except Unsafe as error:
            error.add_note(f"seed {seed}, scan {world.scans}, at {clock():.3f} s")
            raise


def episode(seed, scans=EPISODE, *, real_solves=0.0):
    """Counts of the faults, and of the writes that reached the plant. Every seventh is not lean."""
    whole = seed % 7 == 1
    with simulated(seed, real_solves=real_solves) as world, nullcontext() if whole else lean(world):
        world.run(scans)
    return (
        world.faults
        + world.checker.counts
        + Counter({"scans": world.scans, "whole scans": whole * world.scans})
    )
