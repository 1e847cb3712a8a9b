"""The figures in docs/estimation.md: python -m benchmarks.estimation [NAME...]"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from drto.case.files import load_case
from drto.estimation.estimate import estimate
from drto.estimation.records import Observation
from drto.estimation.tracker import Tracker
from drto.model.compile import model_of
from drto.model.integrate import integrate
from drto.model.profile import Profile
from drto.plant.history.read import read_history
from tests.estimation.networks import elimination_scores
from tests.loop.test_steady import KEEP_ALL, Rig, reactor

ROOT = Path(__file__).parents[1]


def followed(case, profiles, scans, random):
    """Each scan's estimate, the truth, and the CPU seconds that the estimate took."""
    times = np.arange(scans) * (case.loop.scan or 1.0)
    truth, tracker = integrate(model_of(case).following(profiles), times).trajectory(), Tracker()
    for moment in times:
        true = dict(zip(truth.trajectories, truth.at(list(truth.trajectories), moment)[0], strict=True))
        readings = {name: random.normal(true[name], each.sigma) for name, each in case.measurements.items()}
        inputs = {name: true[name] for name in case.problem.controls}
        started = time.process_time()
        tracker = tracker.observed(case, Observation(time=moment, readings=readings, inputs=inputs))
        request = tracker.request()
        tracker = tracker.finished(request, estimate(case, request))
        yield tracker.current(case), true, time.process_time() - started


def coverage():
    """The feed steps, and the activity wanders by its stated drift."""
    for method, seeds in (("mhe", 6), ("cekf", 30)):
        case, inside = load_case(ROOT / "config" / "reactor.toml", {"estimator": {"method": method}}), []
        for seed in range(seeds):
            random = np.random.default_rng(seed)
            activity = Profile.held(np.arange(101), 1 + np.cumsum(random.normal(0, 0.003, 100)))
            profiles = {"activity": activity, "Fa": Profile.of(case.simulator.profiles["Fa"])}
            for found, true, _ in followed(case, profiles, 100, random):
                inside.append([abs(found.values[n] - true[n]) <= 1.96 * found.sigmas[n] for n in found.names])
        shares = ", ".join(
            f"{name} {each:.1%}" for name, each in zip(found.names, np.mean(inside, axis=0), strict=True)
        )
        print(f"{method}, {seeds} seeds: {np.mean(inside):.1%} within the 95 % intervals ({shares})")


def speed():
    trays = {f"x[{n}]": {"sigma": 0.002} for n in (1, 32, 64, 96, 128)}
    units = {
        "reactor": (load_case(ROOT / "config" / "reactor.toml"), {}, 50),
        "column of 128 states": (
            load_case(
                ROOT / "models" / "benchmarks" / "column.toml",
                {"model": {"parameters": {"n": 128}}, "measurements": trays},
            ),
            {"R": Profile.held([0, 3, 4], [3, 2.5])},
            16,
        ),
    }
    for name, (case, profiles, scans) in units.items():
        for method in ("cekf", "mhe"):
            chosen = case.merged({"estimator": {"method": method}})
            seconds = [each for *_, each in followed(chosen, profiles, scans, np.random.default_rng(0))]
            steady = np.median(seconds[case.estimator.window + 1 :])
            print(f"{name}, {method}: {1e3 * steady:.0f} ms a scan; the longest took {max(seconds):.2f} s")


def history():
    count, random = 1_000_000, np.random.default_rng(0)
    times = np.datetime64("2026-01-01", "ms") + np.arange(count) * np.timedelta64(1, "s")
    frame = pl.DataFrame(
        {"Time": times} | {f"tag {n}": random.normal(100, 5, count).round(4) for n in range(5)}
    )
    spellings = {
        "ISO": {"datetime_format": "%Y-%m-%d %H:%M:%S"},
        "German": {"datetime_format": "%d.%m.%Y %H:%M:%S", "separator": ";", "decimal_comma": True},
        "quoted": {"datetime_format": "%d-%b-%y %H:%M:%S", "quote_style": "always"},
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, spelling in spellings.items():
            frame.write_csv(path := Path(folder) / "history.csv", **spelling)
            started = time.process_time()
            rows = len(read_history(path).time)
            print(f"{name}: {rows:,} rows of 5 tags in {time.process_time() - started:.1f} s")


def steam():
    for biases in (0, 1, 3):
        found, blamed = elimination_scores(biases, 20_000, np.random.default_rng(0))
        print(f"{biases} biases: {found:.3f} of them found, {blamed:.3f} good readings blamed in a trial")


def modifiers():
    profits = [Rig(reactor(estimator=KEEP_ALL), 1.0, seed).run(30).true("profit") for seed in range(12)]
    print(
        f"12 seeds: it settles at {min(profits):.2f} to {max(profits):.2f}, {np.mean(profits):.2f} on average"
    )


if __name__ == "__main__":
    measures = {each.__name__: each for each in (coverage, speed, history, steam, modifiers)}
    for name in sys.argv[1:] or measures:
        measures[name]()
