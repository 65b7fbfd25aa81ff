"""Runs the benchmarks one after the other, and prints their table.

It fails if a benchmark breaks, or if a target is missed whose row states no cause for that.
`search` runs only when it is named: it checks accuracy on dense grids, and that takes long.
"""

import os
import platform
import sys
import time
import traceback
from importlib import import_module

NAMES = (
    "simulation",
    "scaling",
    "nmpc",
    "tuning",
    "quick_years",
    "calibration",
    "audit",
    "verification",
    "year",
    "economic",
    "field",
    "rhoc",
    "ditch",
    "reading",
    "forecasting",
    "environment",
    "phosphorus",
    "n2o",
    "plant_wide",
)


def run(name: str) -> bool:
    """Print one benchmark's rows and its time. False if it broke, or has an unexplained miss."""
    began, passed = time.perf_counter(), True
    try:
        for row in import_module(f"benchmarks.{name}").measure():
            print(row, flush=True)
            if not row.met and not row.cause:
                passed = False
    except Exception:  # the other benchmarks are still worth their time
        traceback.print_exc()
        passed = False
    print(f"| The benchmark `{name}` took | {time.perf_counter() - began:.0f} s | | |", flush=True)
    return passed


if __name__ == "__main__":
    os.environ |= dict.fromkeys(
        ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
    )
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Measure | Measured | Figure | Target |\n|---|---|---|---|")
    failed = [name for name in sys.argv[1:] or NAMES if not run(name)]
    if failed:
        sys.exit(f"These broke, or missed a target without a stated cause: {', '.join(failed)}")
