"""Steady-state RTO: wait until the plant is at rest, adapt the model to it, optimize, and move if that is worth it."""

from typing import Protocol

from drto.errors import SimulationError
from drto.estimation.adaptation import Update
from drto.estimation.flowsheet import flowsheet_of
from drto.estimation.steadiness import averaged_scans
from drto.loop.modifiers import ModifierAdaptation
from drto.loop.posing import scan_of
from drto.loop.request import OptimizationRequest, OptimizationResult, Uncertainty
from drto.loop.strategy import Scene, Verdict, reviewed

RESOLUTION = 1e-4  # of a control's range: a smaller move is none, however sure the fit
RENEWAL_SCANS = 200  # a plan that ends within these is replaced, however small the difference


class Adaptation(Protocol):
    retry: bool  # set when a run was turned down, and another is wanted without a new steady state

    def take(self, scene: Scene) -> None:
        """Learn from the plant at rest, as the scene's reconciliation shows it."""

    def request(self, scene: Scene) -> OptimizationRequest | None:
        """None until something has been learnt."""

    def verdict(self, scene: Scene, request: OptimizationRequest, result: OptimizationResult) -> Verdict: ...

    def interrupt(self) -> None:
        """The case or the mode has changed."""


class TwoStep:
    """Fit the parameters, then optimize with them."""

    retry = False

    def __init__(self) -> None:
        self._update: Update | None = None
        self._note = ""

    def take(self, scene: Scene) -> None:
        assert scene.reconciliation is not None
        case, update, table = scene.case, scene.reconciliation.update, scene.case.loop.steady
        self._note = f"; the readings do not determine {', '.join(update.held)}" if update.held else ""
        if self._update is not None:
            before, gain = self._update.values, table.gain or 1.0
            fitted = [name for name in flowsheet_of(case).fitted.names if name in update.values]
            if not update.differs(before, fitted, table.alpha, averaged_scans(case)):
                gain, self._note = (
                    0.0,
                    self._note + "; the parameters have not changed significantly" * bool(fitted),
                )
            eased = {
                name: before[name] + gain * (update.values[name] - before[name])
                for name in fitted
                if name in before
            }
            update = update.model_copy(update={"values": update.values | eased})
        self._update = update

    def request(self, scene: Scene) -> OptimizationRequest | None:
        if (update := self._update) is None:
            return None
        request, fitted = scene.request(), flowsheet_of(scene.case).fitted
        # Away from rest, the measured inputs are better as they are read now.
        values = {name: value for name, value in update.values.items() if name in fitted or scene.steady}
        values = {
            name: value
            for name, value in values.items()
            if name in request.values and name not in scene.setpoints
        }
        # An instrument's lasting error is in the old plan too, so only the noise of the means can part the two.
        covariance = update.matrix(update.names) / averaged_scans(scene.case)
        changes = {
            "values": request.values | values,
            "resolution": RESOLUTION,
            "uncertainty": Uncertainty(names=update.names, covariance=covariance),
        }
        return request.model_copy(
            update=changes | {"reason": "steady", "detail": f"the plant is at rest{self._note}"}
        )

    def verdict(self, scene: Scene, request: OptimizationRequest, result: OptimizationResult) -> Verdict:
        verdict, gain, least = reviewed(result), result.review.gain, scene.case.loop.steady.min_benefit
        optional = verdict.adopt and request.incumbent and not result.review.breach
        if optional and least and gain is not None and gain < least:
            return Verdict(False, f"it gains {gain:.3g}, and a move has to gain {least:.3g}")
        return verdict

    def interrupt(self) -> None:
        """Nothing is under way between two runs."""


_ADAPTATIONS: dict[str, type[TwoStep | ModifierAdaptation]] = {
    "two-step": TwoStep,
    "modifiers": ModifierAdaptation,
}


class SteadyStrategy:
    def __init__(self) -> None:
        self._adaptations: dict[str, Adaptation] = {name: kind() for name, kind in _ADAPTATIONS.items()}
        self._setpoints: dict[str, float] = {}
        self._earliest = -float("inf")  # for a reconciliation that is to be used

    def observe(self, scene: Scene) -> None:
        """The test cannot see a move that is small against the noise, so after any a whole window has to pass."""
        moved = any(
            abs(value - self._setpoints.get(name, value)) > 1e-6 * abs(value)
            for name, value in scene.setpoints.items()
        )
        self._setpoints = dict(scene.setpoints)
        if moved:
            self._wait(scene, scene.case.estimator.steadiness.window - 1)
        if not scene.steady:
            self._wait(scene, 1)

    def _wait(self, scene: Scene, scans: int) -> None:
        self._earliest = max(self._earliest, scene.time + (scans - 0.5) * scan_of(scene.case))

    def occasion(self, scene: Scene, event: str) -> OptimizationRequest | None:
        """An event is answered at once from what the last steady state taught. Before the first one it waits."""
        adaptation, found = self._adaptations[scene.case.loop.adaptation], scene.reconciliation
        at_rest = scene.steady and found is not None and found.usable and found.time >= self._earliest
        if not (at_rest or event or adaptation.retry):
            return None
        adaptation.retry = False
        try:
            if event:
                adaptation.interrupt()
            if at_rest:
                self._wait(scene, scene.case.estimator.steadiness.window)
                adaptation.take(scene)
            request = adaptation.request(scene)
        except SimulationError:
            return None
        if request is not None and event and request.reason != "probe":
            return request.model_copy(update={"reason": event, "detail": "", "incumbent": None})
        return request

    def verdict(self, scene: Scene, request: OptimizationRequest, result: OptimizationResult) -> Verdict:
        verdict = self._adaptations[scene.case.loop.adaptation].verdict(scene, request, result)
        ending = scene.course is not None and scene.course.expires < scene.time + RENEWAL_SCANS * scan_of(
            scene.case
        )
        if not verdict.adopt and result.applicable and ending and request.reason != "probe":
            return Verdict(True, "the plan in force is about to expire")
        return verdict
