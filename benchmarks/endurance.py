"""Whether the service wears, and how many units it bears.

python -m benchmarks.endurance level [--scans 10000]   memory, open files and scan time of a small unit
python -m benchmarks.endurance fleet [--units 20]      copies of the reactor, over OPC UA, while REST is asked
"""

import argparse
import asyncio
import gc
import os
import signal
import statistics
import sys
import tempfile
import time
from contextlib import AsyncExitStack, ExitStack, suppress
from pathlib import Path

import httpx
import psutil
import tomli_w

import drto
from drto.case.case import Case
from drto.plant.simulator.plant import SimulatedPlant
from drto.plant.simulator.server import serve_plant
from drto.store.store import Store
from tests.safety.site import Service
from tests.service.rig import Rig, tanks

REACTOR = Path(__file__).parent.parent / "config" / "reactor.toml"
PARTS = 10
SCAN = 5.0  # wall seconds
ROUTES = ("", "/plan", "/runs", "/events", "/case")


def level(scans: int, folder: Path) -> bool:
    """With real estimates and solves in this process, an SQLite file, and a feed that steps every 50 scans."""
    feed = [
        [time, 0.1 * ((step + side) % 3)] for step, time in enumerate(range(50, scans, 50)) for side in (0, 1)
    ]
    case = tanks(
        {"estimator": {"method": "mhe", "window": 5, "memory": None}},
        {"simulator": {"noise": 1, "profiles": {"d": feed}}, "loop": {"trigger": {"conformity": 1.5}}},
    )
    process, rows = psutil.Process(), []
    print("   scans  memory/MB  objects  files  CPU/ms a scan  in yardsticks")
    with Store(folder / "log.db") as store:
        rig = Rig(case, store=store)
        for part in range(1, PARTS + 1):
            spent = yardstick = 0.0
            for _ in range(scans // PARTS // 10):
                began = time.process_time()
                rig.scan(10)
                spent, yardstick = spent + time.process_time() - began, yardstick + 10 * _yardstick()
            gc.collect()
            rows.append((process.memory_info().rss / 1e6, process.num_fds(), spent / yardstick))
            memory, files, cost = rows[-1]
            counts = f"{part * scans // PARTS:8}{memory:11.1f}{len(gc.get_objects()):9}{files:7}"
            print(f"{counts}{1e3 * spent * PARTS / scans:15.1f}{cost:15.1f}", flush=True)
        print(
            f"{rig.unit.status().mode} at the end;", {str(k): v for k, v in rig.scanner.jobs.counts.items()}
        )
    (memory, files, cost), last = rows[1], rows[-1]
    return last[0] < 1.05 * memory and last[1] <= files and last[2] < 1.2 * cost


def _yardstick() -> float:
    """The CPU time of fixed work, which shows how fast the machine is just now."""
    began = time.process_time()
    sorted(str(each) for each in range(10_000))
    return time.process_time() - began


async def fleet(count: int, seconds: float, folder: Path) -> bool:
    """A reactor's minute takes 5 s. The plants run in this process, on the same cores as the service."""
    case = drto.load(REACTOR)
    speed, files = case.loop.scan * case.seconds / SCAN, []
    async with AsyncExitStack() as stack:
        plants = []
        for number in range(count):
            own = case.merged({"simulator": {"seed": number}})
            plant = SimulatedPlant(own, recorded=False)
            serving = serve_plant(plant, speed=speed, endpoint="opc.tcp://127.0.0.1:0", paused=True)
            plants.append(await stack.enter_async_context(serving))
            files.append(
                _saved(own.merged({"plant": {"endpoint": plants[-1].endpoint}}), folder / f"r{number}.toml")
            )
        for plant in plants:
            plant.run()
        return await asyncio.to_thread(_watch, files, seconds, folder)


def _saved(case: Case, file: Path) -> Path:
    file.write_text(tomli_w.dumps(case.document))
    return file


def _watch(files: list[Path], seconds: float, folder: Path) -> bool:
    names, waits = [each.stem for each in files], []
    with ExitStack() as stack:
        service = Service(files, folder / "log.db", folder / "log")
        stack.callback(service.remove)

        def statuses() -> list[dict]:
            return [service.api.get(name).json() for name in names]

        while True:
            time.sleep(1)
            if service.process.poll() is not None:
                sys.exit((folder / "log").read_text())
            with suppress(httpx.TransportError):
                if all(each["scans"] for each in statuses()):
                    break
        began, used = time.monotonic(), _cpu(service)
        while time.monotonic() - began < seconds:
            asked, turn = time.monotonic(), len(waits)
            service.api.get(
                names[turn % len(names)] + ROUTES[turn // len(names) % len(ROUTES)]
            ).raise_for_status()
            waits.append(time.monotonic() - asked)
            time.sleep(0.1)
        last, share = statuses(), (_cpu(service) - used) / (time.monotonic() - began)
        memory = sum(each.memory_info().rss for each in service.family()) / 1e6
        service.end(signal.SIGTERM)
    missed, closed = (
        sum(each["missed_scans"] for each in last),
        sum(each["mode"] == "closed" for each in last),
    )
    with Store(folder / "log.db") as store:
        moved = sum(bool(store.writes(name, outcome="confirmed", limit=1)) for name in names)
    slow = statistics.quantiles(waits, n=20)[-1]
    print(
        f"{sum(each['scans'] for each in last)} scans, {missed} missed; {closed} units closed, {moved} have moved"
    )
    print(
        f"REST: {len(waits)} answers, median {1e3 * statistics.median(waits):.1f} ms, 95 % {1e3 * slow:.1f} ms"
    )
    print(f"service and workers: {share:.2f} cores, {memory:.0f} MB; load average {os.getloadavg()[0]:.1f}")
    return not missed and closed == moved == len(names) and slow < 0.1


def _cpu(service: Service) -> float:
    return sum(sum(each.cpu_times()[:4]) for each in service.family())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("trial", choices=["level", "fleet"])
    parser.add_argument("--scans", type=int, default=10_000)
    parser.add_argument("--units", type=int, default=20)
    parser.add_argument("--seconds", type=float, default=400, help="the feed steps after 300")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.trial == "level":
            held = level(options.scans, Path(folder))
        else:
            held = asyncio.run(fleet(options.units, options.seconds, Path(folder)))
    print("held" if held else "NOT HELD")
    return int(not held)


if __name__ == "__main__":
    sys.exit(main())
