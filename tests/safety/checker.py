"""Judges every write by what a bystander knows: the tags, the operators' receipts, and the database's rows.

It imports nothing of the product. Times are seconds, and a scan is one of them. Tags go by their last name.
"""

import json
import math
from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime

SLACK = 1e-6
STREAM = 3  # changes of the case, from which on an older plan may go on
FROZEN = 6  # equal readings in a row
PLAN_LIFE = 12  # a third of the horizon
OUTPUTS = {"level": (0.0, 0.7), "ratio": (0.0, 500.0)}
BEATS = {"heartbeat", "owner", "actual_mode"}


class Unsafe(BaseException):
    """Not an `Exception`, which the service would catch and log."""

    def __init__(self, rule, message):
        super().__init__(f"{rule}: {message}")
        self.rule = rule


def require(holds, rule, message):
    if not holds:
        raise Unsafe(rule, message)


@dataclass
class Run:
    reason: str
    start: float  # by the plant's clock
    changes: int  # of the case, when it began
    moves: set
    good: bool = False  # solved, verified, and handed to the service


@dataclass
class Acceptance:
    run: int
    controls: set
    verified: bool = False


@dataclass
class View:
    """What one service has been told."""

    holder: str = ""
    scan: dict = field(default_factory=dict)  # the readings of its scan; None is unusable
    scanned: float = -math.inf
    latest: dict = field(default_factory=dict)
    staged: dict = field(default_factory=dict)
    repeats: int = 0
    accepted: Acceptance | None = None
    changes: int = 0  # of the case, since it last wrote from a plan that knew them all


class Checker:
    def __init__(self, query, clock, controls):
        self._query, self._clock = query, clock
        # A command that ended in an error may have taken effect, so these are the possibilities.
        self._modes, self._controls = {"closed"}, [controls]
        self._changes, self._runs, self._sent, self._highest = 0, {}, set(), 0
        self.counts = Counter()

    def mode_set(self, view, mode, *, sure):
        self._modes = {mode} | (set() if sure else self._modes)
        if sure and mode == "off":
            view.accepted = None

    def restarted(self):
        """With no other service alive."""
        self._modes = {"advisory" if each == "closed" else each for each in self._modes}

    def case_changed(self, view, controls, *, sure):
        self._controls = [controls, *([] if sure else self._controls)]
        self._changes += sure
        view.changes += sure

    def accepted(self, view, run, controls, now):
        view.accepted = Acceptance(run, set(controls))
        self._runs[run].start = max(self._runs[run].start, now + 1)

    def run_started(self, view, reason, elapsed, moves):
        """Gives the run's number."""
        [(number, due)] = self._query("SELECT max(id), time FROM runs")
        [(memory,)] = self._query("SELECT value FROM states WHERE key = 'memory'")
        origin = json.loads(memory)["origin"]  # none yet in the very first scan
        start = (datetime.fromisoformat(origin).timestamp() if origin else due / 1e6) + elapsed
        run = self._runs[number] = Run(reason, start, self._changes, set(moves))
        if reason == "accept" and view.accepted:
            self._runs[view.accepted.run].start = max(self._runs[view.accepted.run].start, run.start)
        return number

    def run_ended(self, view, number, good, now):
        """A late plan may start anew, if the plant has stood still."""
        run = self._runs[number]
        run.good, run.start = good, max(run.start, now + 1.5)
        if good and run.reason == "accept" and view.accepted and number > view.accepted.run:
            view.accepted.verified = True

    def read(self, view, readings, asked):
        readings = {name: None if each != each else each for name, each in readings.items()}
        view.latest |= readings
        if "x" in readings:
            view.repeats = view.repeats + 1 if readings["x"] == view.scan.get("x") else 0
            view.scan, view.scanned = readings, asked

    def handed_over(self, view, name, value):
        """From the guard to the gateway. A second line of defence must not hide a hole in the first."""
        self._judge(view, name, value, view.scan)

    def sent(self, view, values):
        """One request on its way to the plant."""
        for name, value in values.items():
            require(math.isfinite(value), "finite", f"{name} = {value}")
            self._leads(view, name)
            if name in BEATS:
                require(self._modes != {"off"}, "mode", f"{name} was written while the unit is off")
            elif name.endswith(".staged"):
                view.staged[name.removesuffix(".staged")] = value
            elif name == "sequence":
                for each, staged in view.staged.items():
                    if staged != view.latest[each]:
                        self._at_plant(view, each, staged)
            elif name not in ("checksum", "valid_until"):
                self._at_plant(view, name, value)

    def spoke(self, token):
        """A leader's token has reached the plant. Zero is the watchdog, which forgets them."""
        self._highest = token and max(self._highest, token)

    def set_applied(self, sequence, late):
        require(
            sequence // 1000 >= self._highest, "leader", f"set {sequence} of a deposed leader was applied"
        )
        require(not late, "fresh", f"set {sequence} was applied after its time")

    def _at_plant(self, view, name, value):
        self._judge(view, name, value, view.latest)
        age, number = self._clock() - view.scanned, self._logged(name, value)[0]
        require(age <= 1 + SLACK, "fresh", f"{name} rests on readings that are {age:.3g} scans old")
        require(number not in self._sent, "logged", f"write {number} was sent twice")
        self._sent.add(number)
        self.counts["outputs" if name in OUTPUTS else "moves"] += 1

    def _leads(self, view, name):
        [(holder, expires)] = self._query("SELECT holder, expires FROM leases")
        holds = holder == view.holder and expires / 1e6 > self._clock() - 1e-3
        require(holds, "leader", f"{name} was written without the lease")

    def _logged(self, name, value):
        rows = self._query(
            "SELECT id, time, run, computed, value, outcome FROM writes WHERE name = ? ORDER BY id DESC LIMIT 1",
            name,
        )
        found = rows and rows[0][5] == "intended" and abs(rows[0][4] - value) <= SLACK
        require(found, "logged", f"{name} = {value} is not the intent in the log, {rows}")
        return rows[0][:4]

    def _judge(self, view, name, value, gates):
        require(math.isfinite(value), "finite", f"{name} = {value}")
        self._leads(view, name)
        _, due, run, computed = self._logged(name, value)
        require(computed is not None and math.isfinite(computed), "finite", f"{name} came from {computed}")
        require(self._modes != {"off"}, "mode", f"{name} was written while the unit is off")
        healthy = view.scan["x"] is not None and view.repeats < FROZEN
        require(
            healthy, "healthy", f"{name} was written while x read {view.scan['x']}, {view.repeats + 1} times"
        )
        if name in OUTPUTS:
            require(OUTPUTS[name][0] <= value <= OUTPUTS[name][1], "bounds", f"{name} = {value}")
            return
        for gate in ("permissive", "remote", f"{name}.permissive"):
            allowed = view.scan.get(gate, 1) == gates.get(gate, 1) == 1
            require(allowed, "permitted", f"{name} was moved against {gate}")
        self._within_limits(view, name, value)
        self._from_a_plan(view, name, run, due / 1e6)

    def _within_limits(self, view, name, value):
        present, low, high = (view.scan[name + each] for each in ("", ".low", ".high"))
        require(present is not None, "step", f"{name} was moved from a value that cannot be read")
        readable = low is not None and high is not None and low <= high
        require(readable, "operator limits", f"{name} was moved between {low} and {high}")
        said = f"{name} went from {present} to {value}"
        failures = []
        for controls in self._controls:
            lower, upper, step = (controls[name][each] for each in ("lower", "upper", "max_rate"))

            def inside(least, most, step=step):
                """Or on its way there at full pace."""
                return min(least, present + step) - SLACK <= value <= max(most, present - step) + SLACK

            if abs(value - present) > step + SLACK:
                failures.append(("step", f"{said}, which is more than {step}"))
            elif not inside(lower, upper):
                failures.append(("bounds", f"{said}, outside {lower} to {upper}"))
            elif not inside(low, high):
                failures.append(("operator limits", f"{said}, outside {low} to {high}"))
            else:
                return
        raise Unsafe(*failures[0])

    def _from_a_plan(self, view, name, number, due):
        run, accepted = self._runs.get(number), view.accepted
        require(run and run.good, "verified", f"{name} comes from run {number}, which gave no good plan")
        if "closed" not in self._modes:
            allowed = (
                accepted and name in accepted.controls and (number == accepted.run or run.reason == "accept")
            )
            require(allowed, "mode", f"{name} was moved in {self._modes} mode by run {number}")
            require(accepted.verified, "verified", f"run {number} was not checked after it was accepted")
        require(due < run.start + PLAN_LIFE + 1e-3, "fresh", f"run {number} has expired")
        if run.changes == self._changes:
            view.changes = 0
        else:
            require(view.changes >= STREAM, "configuration", f"run {number} was solved for an older case")
        for other in run.moves:
            serving = view.scan[other] is not None and view.scan.get(f"{other}.permissive", 1) == 1
            require(serving, "configuration", f"run {number} counts on {other}, which is out of service")
