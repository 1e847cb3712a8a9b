"""What is logged of each scan, for the trends and the indicators."""

from drto.loop.display import status_of
from drto.loop.loop import Loop
from drto.loop.observer import constants_of
from drto.signals import Mode
from drto.solver.relaxation.recovery import NOISE
from drto.store.records import LimitState, Scan

MOST_ESTIMATES = 200  # arrays are the first to be left out; the scan's estimation run has them all


def scan_record(loop: Loop) -> Scan:
    assert loop.due is not None
    head = Scan(
        time=loop.due, period=loop.period.total_seconds(), mode=loop.modes.actual, connected=not loop.outage
    )
    if loop.outage:
        return head
    status, estimate = (
        status_of(loop),
        loop.observer.estimate if loop.observer.current and loop.active else None,
    )
    fields: dict[str, object] = {
        "steady": status.steady,
        "measurements": status.measurements,
        "setpoints": {name: each.value for name, each in status.setpoints.items()},
    }
    if estimate and status.estimate:
        constants = set(constants_of(loop.setting.estimator_case, estimate))
        shown = [
            name
            for name in status.estimate.values
            if name not in constants and name not in loop.setting.gauge.model.parameters
        ]
        shown = sorted(shown, key=lambda name: "[" in name)[:MOST_ESTIMATES]
        limits = {}
        for name, each in status.constraints.items():
            sides = ((each.lower, -1), (each.upper, 1))
            excess = (
                max(sign * (each.value - level) for level, sign in sides if level is not None)
                if each.value is not None
                else None
            )
            noise = NOISE * (each.sigma or 1e-3 * abs(each.upper or each.lower or 1.0))
            flags = {} if excess is None else {"active": excess > -noise, "violated": excess > noise}
            limits[name] = LimitState(
                value=each.value, lower=each.lower, upper=each.upper, shadow_price=each.shadow_price, **flags
            )
        following = loop.conformity is not None and status.mode is Mode.CLOSED
        fields |= {
            "estimates": {name: estimate.values[name] for name in shown},
            "parameters": {
                name: estimate.values[name] for name in constants if name in loop.setting.gauge.names
            },
            "biases": estimate.biases,
            "limits": limits,
            "benefit": loop.benefit,
            "conforming": (loop.conformity or 0.0) <= NOISE if following else None,
        }
    return head.model_copy(update=fields)
