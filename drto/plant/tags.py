"""Every tag that a case names: where it is, what it holds, and whether we write it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property

from drto.case.case import Case
from drto.case.schema.plant import MPC_PARTS
from drto.case.units import Conversion, conversion
from drto.errors import CaseError, Key, dotted
from drto.model.model import Model
from drto.signals import STAGE, Mode
from drto.solver.statement import Statement

MODE_CODES = {Mode.OFF: 0, Mode.ADVISORY: 1, Mode.CLOSED: 2}
_SAME = Conversion()


class Kind(StrEnum):
    NUMBER = "number"
    FLAG = "flag"
    COUNT = "count"
    TIME = "time"  # passed as seconds since 1970


@dataclass(frozen=True)
class Tag:
    address: str
    kind: Kind = Kind.NUMBER
    written: bool = False
    scale: Conversion = _SAME
    states: Mapping[str, float] = field(default_factory=dict)  # the numbers that its texts stand for

    def to_model(self, value: float) -> float:
        return self.scale(value)

    def from_model(self, value: float) -> float:
        return self.scale.back(value)


@dataclass(frozen=True)
class Handle:
    """The tags of something that moves the plant: a setpoint, or a part of an MPC's variable."""

    value: Tag
    permissive: Tag | None = None
    readback: Tag | None = None
    lower: Tag | None = None
    upper: Tag | None = None
    staged: Tag | None = None


_HANDSHAKE = {
    "clock": (Kind.TIME, False),
    "counter": (Kind.COUNT, False),
    "heartbeat": (Kind.COUNT, True),
    "owner": (Kind.COUNT, True),
    "permissive": (Kind.FLAG, False),
    "remote": (Kind.FLAG, False),
    "requested_mode": (Kind.COUNT, False),
    "actual_mode": (Kind.COUNT, True),
    "last_solution": (Kind.TIME, True),
    "batch": (Kind.FLAG, False),
    "stage": (Kind.COUNT, False),
    "stage_request": (Kind.COUNT, True),
}
_COMMIT = {
    "sequence": (Kind.COUNT, True),
    "echo": (Kind.COUNT, False),
    "valid_until": (Kind.TIME, True),
    "checksum": (Kind.NUMBER, True),
}


class Tags:
    """With `simulated`, what has no node gets an address of its own, so that a case needs no `[plant]`."""

    def __init__(self, case: Case, *, simulated: bool = False) -> None:
        self._case, self._simulated = case, simulated
        self.by_key: dict[Key, Tag] = {}
        self.unplaced: set[Key] = set()  # the keys of those that have no node
        self.handshake: dict[str, Tag] = {}
        self.measurements: dict[str, Tag] = {}
        self.handles: dict[str, Handle] = {}
        self.outputs: dict[str, Tag] = {}
        with case.locating():
            self._add_handshake()
            self._add_measurements()
            self._add_setpoints()
            self._add_mpc()
            for name, output in case.outputs.items():
                self._check_free(name, ("outputs", name))
                scale = self._scale(output.of or name, output.unit, ("outputs", name))
                self.outputs[name] = self._add(("outputs", name, "node"), output.node, scale, written=True)
            self._check_writers()

    @property
    def committed(self) -> bool:
        return "sequence" in self.handshake

    def staged(self) -> dict[str, Tag]:
        """The staging tags in the order of the checksum, which is that of the setpoints' names."""
        return {name: tag for name in sorted(self.handles) if (tag := self.handles[name].staged)}

    def written(self, name: str) -> Tag | None:
        """Where a `Write` of this name goes."""
        if name in self.handles:
            return self.handles[name].staged or self.handles[name].value
        return self.handshake.get("stage_request") if name == STAGE else self.outputs.get(name)

    @cached_property
    def _models(self) -> list[Model]:
        return Statement(self._case).models

    def _scale(self, of: str, unit: str | None, key: Key) -> Conversion:
        if unit is None:
            return _SAME
        known, errors = [], []
        for model in self._models:
            try:
                known.append(model.unit_of(of, key))
            except CaseError as error:  # another stage's model may know it
                errors.append(error)
        if not known:
            raise errors[0]
        return conversion(unit, next(filter(None, known), None), (*key, "unit"))

    def _add(
        self,
        key: Key,
        node: str | None,
        scale: Conversion = _SAME,
        *,
        kind: Kind = Kind.NUMBER,
        written: bool = False,
    ) -> Tag:
        if node is None and not self._simulated:
            raise CaseError("a unit that is tied to a plant needs a node here", key[:-1])
        if node is None:
            self.unplaced.add(key)
        states = self._case.measurements[str(key[1])].states if key[0] == "measurements" else {}
        self.by_key[key] = Tag(dotted(key) if node is None else node.strip(), kind, written, scale, states)
        return self.by_key[key]

    def _optional(
        self,
        key: Key,
        node: str | None,
        scale: Conversion = _SAME,
        *,
        kind: Kind = Kind.NUMBER,
        written: bool = False,
    ) -> Tag | None:
        return None if node is None else self._add(key, node, scale, kind=kind, written=written)

    def _add_handshake(self) -> None:
        plant = self._case.plant
        for name, (kind, written) in _HANDSHAKE.items():
            node = getattr(plant, name) if plant else None
            if node is not None or (self._simulated and name == "stage_request"):
                self.handshake[name] = self._add(("plant", name), node, kind=kind, written=written)
        if plant and plant.commit:
            for name, (kind, written) in _COMMIT.items():
                node = getattr(plant.commit, name)
                self.handshake[name] = self._add(("plant", "commit", name), node, kind=kind, written=written)

    def _add_measurements(self) -> None:
        for name, entry in self._case.measurements.items():
            # A disabled one is read too, since an operator can put it back in service at any time.
            if entry.node is not None or (not entry.laboratory and (entry.enabled or self._simulated)):
                scale = self._scale(entry.of or name, entry.unit, ("measurements", name))
                self.measurements[name] = self._add(("measurements", name, "node"), entry.node, scale)

    def _add_setpoints(self) -> None:
        case = self._case
        for name, entry in case.setpoints.items():
            key, scale = ("setpoints", name), self._scale(name, entry.unit, ("setpoints", name))
            if self.committed != (entry.staged is not None):
                raise CaseError("with plant.commit every setpoint has a staged tag, and without it none", key)
            self.handles[name] = Handle(
                self._add((*key, "node"), entry.node, scale, written=not self.committed),
                self._optional((*key, "permissive"), entry.permissive, kind=Kind.FLAG),
                self._optional((*key, "readback"), entry.readback, scale),
                self._optional((*key, "lower_limit"), entry.lower_limit, scale),
                self._optional((*key, "upper_limit"), entry.upper_limit, scale),
                self._optional((*key, "staged"), entry.staged, scale, written=True),
            )
        if self._simulated and case.plant is None:
            controls = set(case.problem.controls).union(*(stage.controls for stage in case.problem.stages))
            for name in (name for model in self._models for name in (model.inputs + model.parameters).names):
                if name not in self.handles and {name, name.split("[")[0]} & controls:
                    self.handles[name] = Handle(self._add(("setpoints", name, "node"), None, written=True))

    def _add_mpc(self) -> None:
        for name, entry in (self._case.plant.mpc if self._case.plant else {}).items():
            key = ("plant", "mpc", name)
            if entry.target and name in self._case.setpoints:
                raise CaseError(f"a manipulated variable's target is setpoints.{name}.node", (*key, "target"))
            scale = self._scale(entry.of or name, entry.unit, key)
            in_service = self._optional((*key, "in_service"), entry.in_service, kind=Kind.FLAG)
            for part in MPC_PARTS:
                if tag := self._optional((*key, part), getattr(entry, part), scale, written=True):
                    self._check_free(f"{name}.{part}", key)
                    self.handles[f"{name}.{part}"] = Handle(tag, in_service)

    def _check_free(self, name: str, key: Key) -> None:
        if name in self.handles:
            raise CaseError(f"'{name}' names a setpoint too: choose another name, and give `of`", key)

    def _check_writers(self) -> None:
        """What we write may be read as a measurement or a read-back, but must mean nothing else."""
        for key, other in self._sharing():
            if other[0] != "measurements" and other[-1] != "readback":
                raise CaseError(f"DRTO writes this node, but it is also {dotted(other)}", key)

    def _sharing(self) -> Iterator[tuple[Key, Key]]:
        users: dict[str, list[Key]] = {}
        for key, tag in self.by_key.items():
            users.setdefault(tag.address, []).append(key)
        for key, tag in self.by_key.items():
            if tag.written:
                yield from ((key, other) for other in users[tag.address] if other != key)
