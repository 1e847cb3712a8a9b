"""Stand-ins for what takes most of a scan's time and decides no write: integration, trends and the display."""

from contextlib import ExitStack, contextmanager
from functools import cache
from unittest.mock import patch

from drto.estimation.estimate import estimate
from drto.estimation.records import EstimationRequest, Observation
from drto.estimation.steadiness import Steadiness
from tests.safety.units import unit_case


@cache
def _first():
    at_rest = Observation(time=0, readings={"x": 0.2, "y": 0.2, "d": 0}, inputs={"u": 0.2, "v": 0.2})
    return estimate(unit_case(), EstimationRequest(observations=[at_rest]))


def _at(record, time, **changes):
    return record.model_copy(update={"time": time, **changes})


def believe_the_readings(request):
    first, newest = _first(), request.observations[-1]
    found = _at(first.estimate, newest.time, values=first.estimate.values | newest.inputs | newest.readings)
    return first.model_copy(update={"estimate": found, "prior": _at(first.prior, newest.time)})


def _nothing(*_, **__):
    return None


@contextmanager
def lean(world):
    process, moving = world.plant.process, Steadiness(steady=False, tags={})
    stand_ins = {
        "drto.estimation.tracker.integrate_on": lambda _, start, since, *rest: _at(start, since[-1].time),
        "drto.loop.scene.predict": lambda _, start, until, plan: _at(start, until),
        "drto.loop.observer.judge_steadiness": lambda _, state, readings: (state, moving),
        "drto.loop.benefit.Twin.benefit": _nothing,
        "drto.service.scanner.Scanner._log_scan": _nothing,
        "drto.service.jobs.Jobs._log": _nothing,
        "drto.store.journal.Journal.finish_run": _nothing,
        "drto.service.scanner.Scanner.publish": _nothing,
    }
    with ExitStack() as stack:
        for name, stand_in in stand_ins.items():
            stack.enter_context(patch(name, stand_in))
        process.step_to, world.lean = lambda time: setattr(process, "time", time), True
        yield
