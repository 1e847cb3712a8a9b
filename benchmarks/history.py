"""How long trends and indicators take on a month of log: `python -m benchmarks.history [SCAN_SECONDS]`."""

import math
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from rich.progress import track

from drto.signals import Mode, Sample
from drto.store.history import history
from drto.store.indicators import indicators
from drto.store.records import LimitState, RunKind, Scan
from drto.store.store import Store

DAY = 86400
START = datetime(2025, 1, 1, tzinfo=UTC)
SIGNALS = [f"{group}.x{number}" for group in ("measurement", "estimate") for number in range(5)]


def scan_at(seconds: float, period: float) -> Scan:
    """About as many signals as the reactor has."""
    values = {f"x{number}": math.sin(seconds / 9000 + number) for number in range(15)}
    return Scan(
        time=START + timedelta(seconds=seconds),
        period=period,
        mode=Mode.CLOSED,
        benefit=1.0,
        estimates=values,
        measurements={name: Sample(value=values[name]) for name in list(values)[:5]},
        limits={name: LimitState(value=0.1, upper=0.1) for name in "ab"},
    )


def main(period: float) -> None:
    with tempfile.TemporaryDirectory() as folder, Store(Path(folder, "month.db")) as store:
        for day in track(range(31), "logging"):
            with store.journal("unit") as log:
                for number in range(round(DAY / period)):
                    scan = scan_at(day * DAY + number * period, period)
                    log.scan(scan)
                    run = log.start_run(RunKind.ESTIMATION, scan.time, "scan", 1, {})
                    log.finish_run(run, "estimated", seconds=number % 7)
        print(f"database: {Path(folder, 'month.db').stat().st_size / 2**20:.0f} MiB")

        def one_scan() -> None:
            with store.journal("another") as log:
                log.scan(scan_at(0, period))

        for name, work in {
            "logging one scan": one_scan,
            "10 trends of a day": lambda: history(store, "unit", SIGNALS, last=DAY),
            "10 trends of the month": lambda: history(store, "unit", SIGNALS),
            "indicators of a day": lambda: indicators(store, "unit", last=DAY),
            "indicators of the month": lambda: indicators(store, "unit"),
        }.items():
            work()
            began = time.process_time()
            for _ in range(5):
                work()
            print(f"{name}: {(time.process_time() - began) * 200:.1f} ms of CPU")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 60.0)
