"""Modifier adaptation: correct the model's objective and limits, in value and slope, by what the plant shows.

Each cycle reads the plant at rest at a base point and then one probe away along each control.
A local regression over the last cycles gives the slopes. Once two cycles in a row have moved
the base by less than half a probe, the probing stops until the plant or the case changes.
"""

from collections.abc import Mapping
from itertools import combinations_with_replacement

import numpy as np

from drto.case.case import Case
from drto.estimation.steadiness import averaged_scans
from drto.loop.mismatch import Mismatch, SteadyPoint
from drto.loop.request import Modifier, OptimizationRequest, OptimizationResult
from drto.loop.strategy import Scene, Verdict, reviewed
from drto.records import Floats
from drto.solver.solution import Status

PROBE_LOSS = 1.5  # sigmas of the objective's reading, which a probe from the optimum gives up
PROBES = (0.01, 0.1)  # the shortest and the longest, of a control's range
TRUST = 0.3  # of each range: the longest move
CYCLES = 4  # that are remembered
CALM = 2  # cycles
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


class ModifierAdaptation:
    def __init__(self) -> None:
        self._points: list[SteadyPoint] = []
        self._base: SteadyPoint | None = None
        self._reference: SteadyPoint | None = None  # where the probing stopped
        self._modifiers: dict[str, Modifier] = {}
        self._probes: dict[str, float] = {}  # the length of each
        self._queue: list[
            tuple[str, float]
        ] = []  # the probes still to be made; two for a control are alternatives
        self._probing = self._ready = False
        self._calm, self._trust = 0, TRUST
        self._sides: dict[str, float] = {}
        self._last_move: dict[str, float] = {}

    def take(self, scene: Scene) -> None:
        """Learn from a new steady state."""
        assert scene.reconciliation is not None
        case, tests = scene.case, scene.reconciliation.measurements
        read = {name: each.value for name, each in tests.items()}
        averaged = {name: 1 if case.measurements[name].sampled else averaged_scans(case) for name in tests}
        sigmas = {name: each.sigma / averaged[name] ** 0.5 for name, each in tests.items()}
        fed = {case.measurements[name].of or name: value for name, value in read.items()}
        offsets = scene.estimate.offsets
        values = {
            name: value - offsets.get(name, 0.0) for name, value in (fed | dict(scene.setpoints)).items()
        }
        read = {name: value - scene.estimate.biases.get(name, 0.0) for name, value in read.items()}
        point, mismatch = SteadyPoint(scene.time, values, read, sigmas), Mismatch(case)
        (now, noise), ranges = mismatch.at(point), _ranges(scene, mismatch)
        if self._reference is not None:
            before = mismatch.at(self._reference)[0]
            if (
                np.abs(now - before)
                <= SHIFT * 2**0.5 * noise + 1e-4 * mismatch.curvatures(point, ranges).max(0)
            ).all() and self._near(self._reference.values, values):
                self._points[-1] = point
                return
            self._points, self._calm, self._trust = [], 0, TRUST
        self._reference = point if self._calm >= CALM else None
        self._points = [*self._points, point][-CYCLES * (len(ranges) + 1) :]
        if not (self._probing and scene.closed):
            self._start_cycle(scene, mismatch, point, float(noise[0]))

    def _start_cycle(self, scene: Scene, mismatch: Mismatch, base: SteadyPoint, noise: float) -> None:
        ranges = _ranges(scene, mismatch)
        shares = np.sqrt(2 * PROBE_LOSS * noise / np.maximum(mismatch.curvatures(base, ranges)[:, 0], 1e-300))
        chosen = {
            name: width * float(np.clip(share, *PROBES))
            for (name, width), share in zip(ranges.items(), shares, strict=True)
        }
        self._base, self._probes = base, chosen | scene.case.loop.steady.probes
        self._probing = scene.closed and self._calm < CALM
        # Onward is the likelier way to gain, until the moves are small and the other side is what is missing.
        onward = {name: np.sign(self._last_move.get(name, 0.0)) or 1.0 for name in ranges}
        self._sides = sides = {name: -self._sides.get(name, 1.0) for name in ranges} if self._calm else onward
        targets = [
            (name, base.values[name] + turn * sides[name] * self._probes[name])
            for name in ranges
            for turn in (1, -1)
        ]
        inside = [
            (name, value)
            for name, value in targets
            if mismatch.bounds[name][0] <= value <= mismatch.bounds[name][1]
        ]
        self._queue = inside if self._probing else []

    def _near(self, one: Mapping[str, float], other: Mapping[str, float]) -> bool:
        shared = (name for name in self._probes if name in one and name in other)
        return all(abs(one[name] - other[name]) <= self._probes[name] / 2 for name in shared)

    def interrupt(self) -> None:
        """The case or the mode has changed, so the cycle ends here."""
        self._queue, self._probing = [], False

    def request(self, scene: Scene) -> OptimizationRequest | None:
        if self._base is None:
            return None
        request, base, mismatch = scene.request(), self._base, Mismatch(scene.case)
        ranges = {name: width for name, width in _ranges(scene, mismatch).items() if name in base.values}
        self._queue = [each for each in self._queue if each[0] not in request.held and scene.closed]
        modifiers = self._fitted(scene.case, mismatch, base, ranges)
        if self._queue:
            name, value = self._queue[0]
            detail = f"a probe of {name} for the plant's gradient"
            box = {each: (base.values[each],) * 2 for each in ranges} | {name: (value, value)}
        else:
            detail, self._modifiers = "the plant is at rest", modifiers
            box = {
                each: (base.values[each] - self._trust * width, base.values[each] + self._trust * width)
                for each, width in ranges.items()
            }
        bounds = dict(request.bounds)
        for each, ends in box.items():
            lower, upper = request.bounds.get(each, (None, None))
            low, high = np.clip(ends, -np.inf if lower is None else lower, upper).tolist()
            bounds[each] = low, high
        # The modifiers belong to the model as the case gives it, not as the estimator has adapted it.
        fitted = {*scene.case.estimator.parameters}
        values = {
            name: value for name, value in request.values.items() if not {name, name.split("[")[0]} & fitted
        }
        newest = {
            name: value
            for name, value in self._points[-1].values.items()
            if name in values and name not in ranges
        }
        changes = {
            "values": values | (newest if scene.steady else {}),
            "modifiers": modifiers,
            "bounds": bounds,
            "uncertainty": None,
        }
        return request.model_copy(
            update=changes | {"reason": "probe" if self._queue else "steady", "detail": detail}
        )

    def _fitted(
        self, case: Case, mismatch: Mismatch, base: SteadyPoint, ranges: dict[str, float]
    ) -> dict[str, Modifier]:
        points = [each for each in self._points if each.values.keys() >= ranges.keys()]
        misses, sigmas = np.array([mismatch.at(each) for each in points]).transpose(1, 2, 0)
        offsets = np.array(
            [
                [(each.values[name] - base.values[name]) / width for name, width in ranges.items()]
                for each in points
            ]
        )
        curvatures, gain = (
            mismatch.curvatures(base, ranges).max(axis=0, initial=0),
            case.loop.steady.gain or 1.0,
        )
        modifiers = {}
        for row, name in enumerate(mismatch.names):
            value, found = local_fit(offsets, misses[row], sigmas[row], curvatures[row])
            before = self._modifiers.get(name, Modifier()).slopes
            slopes = {
                each: gain * slope / width + (1 - gain) * before.get(each, 0.0)
                for (each, width), slope in zip(ranges.items(), found.tolist(), strict=True)
            }
            modifiers[name] = Modifier(
                offset=value, slopes=slopes, about={each: base.values[each] for each in ranges}
            )
        return modifiers

    @property
    def retries(self) -> bool:
        """Whether a probe was turned down, so that the next run needs no new steady state."""
        ready, self._ready = self._ready, False
        return ready

    def verdict(self, scene: Scene, request: OptimizationRequest, result: OptimizationResult) -> Verdict:
        if request.reason == "probe" and self._queue:
            name = self._queue.pop(0)[0]
            if not (result.applicable and result.solution.status is Status.OPTIMAL):
                self._ready = True
                return Verdict(False, f"this probe of {name} would pass a limit")
            self._queue = [each for each in self._queue if each[0] != name]
            return Verdict(True, f"it probes the plant's gradient along {name}")
        probed, self._probing = self._probing, False
        if not result.applicable or self._base is None:
            return reviewed(result)
        solution, base = result.solution, self._base.values
        found = {name: float(each.at(0.0)) for name, each in solution.plan.items()} | solution.parameters
        move, small = (
            {name: found[name] - base[name] for name in self._probes if name in found},
            self._near(found, base),
        )
        if (
            small
            and not probed
            and scene.course is not None
            and request.reason == "steady"
            and not result.review.breach
        ):
            return Verdict(False, "the plant is at its optimum, as far as its readings can tell")
        turned = (
            sum(
                each * self._last_move.get(name, 0.0) / self._probes[name] ** 2 for name, each in move.items()
            )
            < -1
        )
        self._trust = max(self._trust / 2, 2 * PROBES[0]) if turned else min(1.5 * self._trust, TRUST)
        self._calm, self._last_move = self._calm + probed if small else 0, move
        self._reference = None
        return Verdict(True, "it is the optimum of the model as the plant's gradients correct it")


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
