"""The DCS's side of the handshake: watchdog, shedding, clamps and committed sets."""

import math
from collections.abc import Callable
from datetime import datetime

from drto.case.case import Case
from drto.errors import CaseError, dotted, suggestion
from drto.model.profile import Profile
from drto.plant.commit import checksum, token_of
from drto.plant.simulator.process import Process, scan_of
from drto.plant.tags import MODE_CODES, Handle, Kind, Tag, Tags
from drto.signals import BEAT_WRAP, Mode

NO_LIMIT = 1e30
_WATCHDOG = 3.5  # scans
_OPERATORS_OWN = ("permissive", "requested_mode", "remote", "lower_limit", "upper_limit", "in_service")


class Dcs:
    """Holds a number in each cell, by address and in the tag's unit."""

    def __init__(self, case: Case, tags: Tags, process: Process, now: Callable[[], datetime]) -> None:
        self._case, self._tags, self._process, self._now = case, tags, process, now
        self._roles = {tag.address: name for name, tag in tags.handshake.items()}
        self._setpoints = {
            name: each for name, each in tags.handles.items() if ("setpoints", name, "node") in tags.by_key
        }
        self._named = {handle.value.address: name for name, handle in self._setpoints.items()}
        self._under_mpc = set(case.simulator.mpc.manipulated if case.simulator.mpc else ())
        self._watchdog = case.simulator.dcs.watchdog or _WATCHDOG * scan_of(case)
        self._last_beat = -math.inf
        self._owner = 0
        self._batch = 0
        self.targets: dict[str, float] = {}  # the setpoints in force, in the model's units
        own = {key: tag for key, tag in tags.by_key.items() if key[0] != "measurements"}
        self.cells = {tag.address: float(tag.kind is Kind.FLAG) for tag in own.values()}
        self.writable = set(self._named) | {
            tag.address for key, tag in own.items() if tag.written or key[-1] in _OPERATORS_OWN
        }
        self._put("remote", 0)
        self._put("requested_mode", MODE_CODES[case.loop.mode])
        self._start_limits()
        self._schedules = self._operator({dotted(k): t for k, t in own.items() if t.address in self.writable})
        self._scheduled: dict[str, float] = {}
        self.execute()
        if "heartbeat" not in tags.handshake and "actual_mode" not in tags.handshake:
            self._put("remote", 1)

    def read(self, tag: Tag | None, default: float) -> float:
        """In the model's unit."""
        return tag.to_model(self.cells[tag.address]) if tag else default

    def execute(self) -> None:
        """What the DCS does by itself, after each step of the process."""
        process = self._process
        if process.batch != self._batch:
            self._batch = process.batch
            self._start_setpoints()
        if process.time - self._last_beat > self._watchdog:
            self._last_beat, self._owner = math.inf, 0
            self._put("remote", 0)
            self._put("owner", 0)
        for address, profile in self._schedules.items():
            value = float(profile.at(process.time))
            if self._scheduled.get(address) != value:
                self._scheduled[address] = self.cells[address] = value
                if address in self._named:
                    self._apply(self._named[address], value)
        self._put("clock", self._now().timestamp())
        self._put("counter", (self._get("counter") + 1) % BEAT_WRAP)
        self._put("batch", process.running)
        self._put("stage", process.stage + 1)
        self._show_working()

    def write(self, address: str, value: float) -> bool:
        """Whether a write from outside is taken."""
        if address not in self.writable or not math.isfinite(value):
            return False
        if address in self._named:
            name = self._named[address]
            if "remote" in self._tags.handshake and not self._tags.committed and not self._follows(name):
                return False
            self._apply(name, value)
            return True
        role, before = self._roles.get(address), self.cells[address]
        self.cells[address] = value
        if role == "owner":
            self._owner = max(self._owner, int(value))
            self.cells[address] = self._owner
        elif role == "stage_request":
            self._process.request_stage(int(value), self._process.time)
        elif value != before:
            self._changed(role, value)
        return True

    def hold(self, values: dict[str, float]) -> None:
        """Move the process, as the MPC does."""
        self._process.hold(values)
        self._show_working()

    def _changed(self, role: str | None, value: float) -> None:
        if role == "heartbeat":
            self._last_beat = self._process.time
            if "actual_mode" not in self._tags.handshake:
                self._put("remote", 1)
        elif role == "actual_mode":
            self._put("remote", value == MODE_CODES[Mode.CLOSED])
        elif role == "sequence":
            self._put("echo", value if self._take_set(value) else -value)

    def _take_set(self, sequence: float) -> bool:
        staged = {name: self.cells[tag.address] for name, tag in self._tags.staged().items()}
        moved = {n: v for n, v in staged.items() if v != self.cells[self._setpoints[n].value.address]}
        if (
            token_of(sequence) < self._owner
            or self._now().timestamp() > self._get("valid_until")
            or not math.isclose(checksum(sequence, staged.values()), self._get("checksum"), rel_tol=1e-14)
            or not all(map(self._follows, moved))
        ):
            return False
        self._owner = token_of(sequence)
        self._put("owner", self._owner)
        for name, value in moved.items():
            self._apply(name, value)
        return True

    def _follows(self, name: str) -> bool:
        handshake = self._tags.handshake
        gates = (handshake.get("permissive"), handshake.get("remote"), self._setpoints[name].permissive)
        return all(self.read(gate, 1) for gate in gates)

    def _apply(self, name: str, written: float) -> None:
        handle, present = self._setpoints[name], self.targets[name]
        # A setpoint that is outside its limits may come back by steps, but go no further out.
        lower = min(self.read(handle.lower, -math.inf), present)
        upper = max(self.read(handle.upper, math.inf), present)
        wanted = handle.value.to_model(written)
        self.targets[name] = working = min(max(wanted, lower), upper)
        self.cells[handle.value.address] = written if working == wanted else handle.value.from_model(working)
        if name not in self._under_mpc:
            self.hold({name: working})

    def _show_working(self) -> None:
        model = self._process.model
        for name, handle in self._setpoints.items():
            group = model.inputs if name in model.inputs else model.parameters
            if name not in group:
                continue
            working = handle.value.from_model(float(group.values[group.positions[name]]))
            if name in model.forecasts:
                self.cells[handle.value.address] = working
            if handle.readback and handle.readback.address != handle.value.address:
                self.cells[handle.readback.address] = working

    def _start_setpoints(self) -> None:
        """Each batch starts from the recipe's own values."""
        known: dict[str, float] = {}
        for model in [
            *(stage.model for stage in reversed(self._process.problem.stages)),
            self._process.model,
        ]:
            known |= (model.inputs + model.parameters).by_name()
        for name, handle in self._setpoints.items():
            if name not in known:
                cause = f"'{name}' is not an input or a parameter{suggestion(name, known)}"
                raise CaseError(cause, ("setpoints", name))
            self.targets[name] = known[name]
            for tag in filter(None, (handle.value, handle.staged, handle.readback)):
                self.cells[tag.address] = tag.from_model(known[name])
        self._process.hold(self.targets)
        self._put("stage_request", 0)

    def _start_limits(self) -> None:
        for name, handle in self._tags.handles.items():
            variable, _, part = name.rpartition(".")
            if name in self._setpoints:
                self._start_limit(name, "lower", handle.lower)
                self._start_limit(name, "upper", handle.upper)
            elif part == "target":
                self._start_target(variable, handle)
            else:
                self._start_limit(variable, part, handle.value)

    def _start_limit(self, name: str, side: str, tag: Tag | None) -> None:
        mpc = self._case.simulator.mpc
        entry = self._case.problem.controls.get(name) or (mpc.controlled.get(name) if mpc else None)
        limit = getattr(entry, side) if entry else None
        if limit is None or not math.isfinite(limit):
            limit = NO_LIMIT if side == "upper" else -NO_LIMIT
        if tag:
            self.cells[tag.address] = tag.from_model(limit)

    def _start_target(self, name: str, handle: Handle) -> None:
        assert self._case.plant is not None
        present = self._process.observer({("plant", "mpc", name): self._case.plant.mpc[name].of or name})()
        self.cells[handle.value.address] = handle.value.from_model(float(present[0]))

    def _operator(self, known: dict[str, Tag]) -> dict[str, Profile]:
        schedules = self._case.simulator.dcs.operator
        for key in schedules:
            if key not in known:
                cause = f"the case names no such tag that an operator could set{suggestion(key, known)}"
                raise CaseError(cause, ("simulator", "dcs", "operator", key))
        return {known[key].address: Profile.of(schedule) for key, schedule in schedules.items()}

    def _get(self, role: str) -> float:
        return self.read(self._tags.handshake.get(role), 0.0)

    def _put(self, role: str, value: float) -> None:
        if tag := self._tags.handshake.get(role):
            self.cells[tag.address] = float(value)
