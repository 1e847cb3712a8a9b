"""Modifier adaptation: correct the model's objective and limits, in value and slope, by what the plant shows.

Each cycle reads the plant at rest at a base point, and then one probe away along each control. A local regression
over the last cycles gives the slopes, and the corrected model's optimum gives the next base. Once that has stayed
within half a probe for some cycles, the probing stops until the plant or the optimum changes.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations_with_replacement

import numpy as np

from drto.estimation.steadiness import averaged_scans
from drto.loop.mismatch import Mismatch, SteadyPoint
from drto.loop.request import Modifier, OptimizationRequest, OptimizationResult
from drto.loop.strategy import Scene, Verdict, reviewed
from drto.records import Floats
from drto.solver.solution import Status

PROBE_LOSS = 1.5  # sigmas of the objective's reading, which a probe from the optimum gives up
PROBES = (0.01, 0.1)  # the shortest and the longest, of a control's range
TRUST = 0.3  # of each range: the longest move
LEAST_GAIN = 0.25
CYCLES = 5  # that are remembered
CALM = 3  # cycles
SHIFT = 5.0  # sigmas by which the mismatch at a settled point must change to count


def local_fit(offsets: Floats, misses: Floats, sigmas: Floats, curvature: float) -> tuple[float, Floats]:
    """The value and the slopes at zero of a quadratic through noisy points. Offsets are in the controls' ranges.

    `curvature` is the size to expect of second and third derivatives: it is the prior of the quadratic terms,
    and makes far points count less.
    """
    count = offsets.shape[1]
    pairs = list(combinations_with_replacement(range(count), 2))
    terms = np.column_stack(
        [np.ones(len(offsets)), offsets, *(offsets[:, a] * offsets[:, b] for a, b in pairs)]
    )
    curvature = max(curvature, np.ptp(misses), 1e-12)
    errors = np.hypot(
        np.hypot(sigmas, 1e-9 * curvature), curvature * np.linalg.norm(offsets, axis=1) ** 3 / 2
    )
    priors = np.diag(np.r_[0.0, np.full(count, 0.1), np.full(len(pairs), 4.0)] / curvature)
    found = np.linalg.lstsq(
        np.vstack([terms / errors[:, None], priors]), np.append(misses / errors, 0 * priors[0])
    )[0]
    return float(found[0]), found[1 : count + 1]


@dataclass
class _Cycle:
    base: SteadyPoint
    probes: dict[str, float]  # the length of each
    sides: dict[str, float]
    probing: bool
    queue: list[tuple[str, float]]  # the probes still to be made; two for one control are alternatives
    reach: dict[str, float] | None  # how far the next base may lie; None once that has proved too near
    shortened: bool = False

    def near(self, values: Mapping[str, float], other: Mapping[str, float]) -> bool:
        shared = (name for name in self.probes if name in values and name in other)
        return all(abs(values[name] - other[name]) <= self.probes[name] / 2 for name in shared)


@dataclass
class ModifierAdaptation:
    retry: bool = False
    _points: list[SteadyPoint] = field(default_factory=list)
    _cycle: _Cycle | None = None
    _settled: SteadyPoint | None = None  # where the probing stopped
    _calm: int = 0
    _gain: float = 1.0
    _last_move: dict[str, float] = field(default_factory=dict)  # to the last optimum, whole

    def take(self, scene: Scene) -> None:
        point, mismatch = _point_of(scene), Mismatch(scene.case)
        (now, noise), ranges = mismatch.at(point), _ranges(scene, mismatch)
        if self._settled is not None and self._cycle is not None:
            least = 1e-4 * mismatch.curvatures(point, ranges).max(axis=0, initial=0)
            same = np.abs(now - mismatch.at(self._settled)[0]) <= SHIFT * 2**0.5 * noise + least
            if same.all() and self._cycle.near(self._settled.values, point.values):
                self._points[-1] = point
                return
            self._points, self._calm, self._gain, self._last_move = [], 0, 1.0, {}
        self._settled = point if self._calm >= CALM else None
        self._points = [*self._points, point][-CYCLES * (len(ranges) + 1) :]
        if not (self._cycle and self._cycle.probing and scene.closed):
            self._cycle = self._next_cycle(scene, mismatch, point, float(noise[0]))

    def _next_cycle(self, scene: Scene, mismatch: Mismatch, base: SteadyPoint, noise: float) -> _Cycle:
        ranges, probing = _ranges(scene, mismatch), scene.closed and self._calm < CALM
        shares = np.sqrt(2 * PROBE_LOSS * noise / np.maximum(mismatch.curvatures(base, ranges)[:, 0], 1e-300))
        probes, sides, queue = {}, {}, []
        for (name, width), share in zip(ranges.items(), np.clip(shares, *PROBES).tolist(), strict=True):
            probes[name] = scene.case.loop.steady.probes.get(name, width * share)
            # Onward is the likelier way to gain, until the moves are small and the other side is what is missing.
            onward = -1.0 if self._last_move.get(name, 0.0) < 0 else 1.0
            sides[name] = -self._cycle.sides.get(name, 1.0) if self._cycle and self._calm else onward
            targets = (base.values[name] + turn * sides[name] * probes[name] for turn in (1, -1))
            queue += [
                (name, each)
                for each in targets
                if mismatch.bounds[name][0] <= each <= mismatch.bounds[name][1]
            ]
        reach = {name: TRUST * width for name, width in ranges.items()}
        return _Cycle(base, probes, sides, probing, queue if probing else [], reach)

    def interrupt(self) -> None:
        if self._cycle is not None:
            self._cycle.queue, self._cycle.probing, self._cycle.reach = [], False, None

    def request(self, scene: Scene) -> OptimizationRequest | None:
        if (cycle := self._cycle) is None:
            return None
        request, base, mismatch = scene.request(), cycle.base.values, Mismatch(scene.case)
        ranges = {name: width for name, width in _ranges(scene, mismatch).items() if name in cycle.probes}
        cycle.queue = [each for each in cycle.queue if each[0] not in request.held and scene.closed]
        reason, detail = "steady", "the plant is at rest"
        box = {name: (base[name] - reach, base[name] + reach) for name, reach in (cycle.reach or {}).items()}
        if cycle.queue:
            reason, detail = "probe", f"a probe of {cycle.queue[0][0]} for the plant's gradient"
            box = {
                name: (value, value)
                for name, value in [*((each, base[each]) for each in ranges), cycle.queue[0]]
            }
        bounds = dict(request.bounds)
        for name, ends in box.items():
            lower, upper = request.bounds.get(name, (None, None))
            bounds[name] = tuple(np.clip(ends, -np.inf if lower is None else lower, upper).tolist())
        # The modifiers belong to the model as the case gives it, not as the estimator has adapted it.
        fitted, newest = scene.case.estimator.parameters, self._points[-1].values if scene.steady else {}
        values = {
            name: value if name in scene.setpoints else newest.get(name, value)
            for name, value in request.values.items()
            if name not in fitted and name.split("[")[0] not in fitted
        }
        changes = {
            "values": values,
            "modifiers": self._modifiers(mismatch, cycle.base, ranges),
            "bounds": bounds,
        }
        return request.model_copy(update=changes | {"uncertainty": None, "reason": reason, "detail": detail})

    def _modifiers(
        self, mismatch: Mismatch, base: SteadyPoint, ranges: dict[str, float]
    ) -> dict[str, Modifier]:
        points = [each for each in self._points if each.values.keys() >= ranges.keys()]
        about, widths = {name: base.values[name] for name in ranges}, np.array(list(ranges.values()))
        offsets = np.array([[each.values[name] - about[name] for name in ranges] for each in points]) / widths
        misses, sigmas = np.array([mismatch.at(each) for each in points]).transpose(1, 2, 0)
        curvatures, modifiers = mismatch.curvatures(base, ranges).max(axis=0, initial=0), {}
        for row, name in enumerate(mismatch.names):
            value, slopes = local_fit(offsets, misses[row], sigmas[row], curvatures[row])
            by_name = dict(zip(ranges, (slopes / widths).tolist(), strict=True))
            modifiers[name] = Modifier(offset=value, slopes=by_name, about=about)
        return modifiers

    def verdict(self, scene: Scene, request: OptimizationRequest, result: OptimizationResult) -> Verdict:
        if (cycle := self._cycle) is None:
            return reviewed(result)
        holds = result.applicable and result.solution.status is Status.OPTIMAL
        if request.reason == "probe" and cycle.queue:
            name = cycle.queue.pop(0)[0]
            if not holds:
                return self._again(f"this probe of {name} would pass a limit")
            cycle.queue = [each for each in cycle.queue if each[0] != name]
            return Verdict(True, f"it probes the plant's gradient along {name}")
        if not holds and cycle.reach is not None:
            cycle.reach = None
            return self._again("no move this short holds the limits")
        probed, cycle.probing = cycle.probing, False
        if not result.applicable or cycle.shortened:
            return Verdict(True, _CORRECTED) if result.applicable else reviewed(result)
        found = {
            name: float(each.at(0.0)) for name, each in result.solution.plan.items()
        } | result.solution.parameters
        small = cycle.near(found, cycle.base.values)
        if small and not probed and scene.course and request.reason == "steady" and not result.review.breach:
            return Verdict(False, "the plant is at its optimum, as far as its readings can tell")
        self._calm, self._settled = self._calm + probed if small else 0, self._settled if small else None
        move = {name: found[name] - cycle.base.values[name] for name in cycle.probes if name in found}
        if (
            probed
            and (gain := scene.case.loop.steady.gain or self._secant_gain(cycle, move)) < 0.9
            and cycle.reach
        ):
            cycle.reach, cycle.shortened = {name: gain * abs(each) for name, each in move.items()}, True
            return self._again(f"the move is to be shortened to {gain:.0%}")
        return Verdict(True, _CORRECTED)

    def _secant_gain(self, cycle: _Cycle, move: dict[str, float]) -> float:
        """The share of the move to make. It falls when moves turn back, be it from curvature or from noise."""
        new, old = (
            np.array([(each, self._last_move.get(name, 0.0)) for name, each in move.items()]).reshape(-1, 2).T
        )
        lengths = np.array([cycle.probes[name] for name in move])
        new, old, self._last_move = new / lengths, old / lengths, move
        if old.any():
            self._gain = float(np.clip(self._gain / max(1 - new @ old / (old @ old), 0.5), LEAST_GAIN, 1))
        return self._gain

    def _again(self, reason: str) -> Verdict:
        self.retry = True
        return Verdict(False, reason)


_CORRECTED = "it leads to the optimum of the model as the plant's gradients correct it"


def _point_of(scene: Scene) -> SteadyPoint:
    """From the means that were reconciled, as they were read: the model that would adjust them is in doubt."""
    assert scene.reconciliation is not None
    tables, tests = scene.case.measurements, scene.reconciliation.measurements
    counts = {name: 1 if tables[name].sampled else averaged_scans(scene.case) for name in tests}
    readings = {name: each.value for name, each in tests.items()}
    told = {
        name: value - scene.estimate.offsets.get(name, 0.0) for name, value in scene.estimate.inputs.items()
    }
    told |= {
        (tables[name].of or name): value
        for name, value in readings.items()
        if (tables[name].of or name) in told
    }
    told |= {name: value - scene.estimate.offsets.get(name, 0.0) for name, value in scene.setpoints.items()}
    return SteadyPoint(
        scene.time, told, readings, {name: each.sigma / counts[name] ** 0.5 for name, each in tests.items()}
    )


def _ranges(scene: Scene, mismatch: Mismatch) -> dict[str, float]:
    """Of each control that the plant has. One without bounds has its own size for a range."""
    widths = {
        name: upper - lower for name, (lower, upper) in mismatch.bounds.items() if name in scene.setpoints
    }
    return {
        name: width if width < np.inf else abs(scene.setpoints[name]) or 1.0
        for name, width in widths.items()
        if width
    }
