"""The seeded fault simulation at length: `python -m benchmarks.fault_simulation [SCANS] [--seed FIRST]`."""

import argparse
import gc
import sys
import time
from collections import Counter

from drto.workers import executor
from tests.safety.checker import Unsafe
from tests.safety.simulation import EPISODE, episode

REAL_SOLVES = 0.02  # of the runs; the others get made-up plans


def play(seed: int) -> tuple[Counter[str], str, float]:
    """One episode's counts, what was unsafe in it, and its CPU time."""
    began = time.process_time()
    gc.set_threshold(50_000)
    try:
        counts, finding = episode(seed, real_solves=REAL_SOLVES), ""
    except Unsafe as error:
        counts, finding = Counter(), f"{error} ({error.__notes__[0]})"
    return counts, finding, time.process_time() - began


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scans", nargs="?", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0, help=f"of the first episode of {EPISODE} scans")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    seeds = range(options.seed, options.seed - (-options.scans // EPISODE))
    total: Counter[str] = Counter()
    unsafe, seconds = 0, 0.0
    from benchmarks.fault_simulation import play  # by the name that a worker can import

    with executor(count=options.workers) as pool:
        for first in range(0, len(seeds), 8):
            for counts, finding, spent in pool.map(play, seeds[first : first + 8]):
                total, unsafe, seconds = total + counts, unsafe + bool(finding), seconds + spent
                if finding:
                    print(f"UNSAFE {finding}", flush=True)
            done = f"{total['scans']} scans, {total['moves']} moves, {total['outputs']} outputs"
            print(f"{done}, {unsafe} unsafe, {seconds:.0f} s of CPU", file=sys.stderr, flush=True)
    for name, count in sorted(total.items()):
        print(f"{name:24}{count:8}")
    print(f"{'unsafe':24}{unsafe:8}")
    return int(unsafe > 0)


if __name__ == "__main__":
    sys.exit(main())
