"""Fourteen dry days of BSM1, beside bsm2-python at its 1-minute step and beside the release."""

import itertools
import os
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

import numpy as np

import studies
from benchmarks.calibration import RELEASE
from benchmarks.common import Row, dry_file, one_core
from benchmarks.versions import Version
from studies.loop.strategy import Strategy
from studies.workers.runner import Workers
from studies.workers.tasks import Task

_CAUSE_OF_MISS = "bsm2-python gains more from a fast processor. See the rows beside the release."
# Our own choice: no slower than the release, with room for the scatter of two timings.
_MOST_OVER_RELEASE = 1.15


def _ours(controller: str, count: int) -> tuple[float, float]:
    """Seconds for 14 days of one of `count` runs: simulating, and with setting up and scoring."""
    scenario = studies.load_scenario("bsm1", influent=dry_file())
    strategies = [Strategy.of(controller, {"waste.flow": 385 + k}) for k in range(count)]
    tasks = [Task(replace(scenario, seed=k), s, brief=True) for k, s in enumerate(strategies)]
    simulating, whole = [], []
    with Workers(1) as workers:
        for _ in range(6):  # the median leaves out the first, which compiles
            began = time.perf_counter()
            timings = [run.timing for run in workers.run(tasks)]
            per_fortnight = 14 / timings[0]["simulated_days"] / count
            whole.append(per_fortnight * (time.perf_counter() - began))
            simulating.append(per_fortnight * sum(t["simulation_seconds"] for t in timings))
    return median(simulating), median(whole)


def their_seconds(model: Any) -> float:
    """What a model of bsm2-python takes for all its steps."""
    model.step(0)  # Numba compiles here, which is not counted, just as our compiling is not
    began = time.perf_counter()
    for index in range(1, len(model.timesteps)):
        model.step(index)
    return time.perf_counter() - began


def _beside_the_release() -> Iterator[Row]:
    """Our time over the release's. Unlike a ratio to the peer, it hardly depends on the machine."""
    with tempfile.TemporaryDirectory() as folder, one_core():
        versions = Version(Path(folder), None), Version(Path(folder), RELEASE)
        for controller, count in itertools.product(("open-loop", "bsm1-pi"), (1, 16)):
            # The release has the same function `_ours` in its own copy of this file.
            code = f"import benchmarks.simulation as s; print(s._ours({controller!r}, {count})[0])"
            ours, release = (
                min(version.python("-c", code) for _ in range(2)) for version in versions
            )
            title = f"`{controller}`, {count} at once: times as long as the release"
            times = f"{1000 * ours:.1f} ms against {1000 * release:.1f} ms"
            yield Row(title, times, ours / release, at_most=_MOST_OVER_RELEASE)


def measure() -> Iterator[Row]:
    """How many times as fast we are, for one run, for sixteen, and interpreted."""
    data = np.loadtxt(dry_file(), delimiter=",")
    from bsm2_python.bsm1_cl import BSM1CL
    from bsm2_python.bsm1_ol import BSM1OL

    cases = (
        ("Open loop", "open-loop", BSM1OL(data_in=data, timestep=1 / 1440), (450, 1300)),
        ("Default PI with noise", "bsm1-pi", BSM1CL(data_in=data, use_noise=2), (600, 1800)),
    )
    with one_core(), patch.dict(os.environ, PATH=""):  # so that no C compiler is found
        for name, controller, peer, targets in cases:
            theirs = their_seconds(peer)
            for count, least in zip((1, 16), targets, strict=True):
                ours, whole = _ours(controller, count)
                times = f"{1000 * ours:.1f} ms against {theirs:.1f} s"
                title = f"{name}, {count} at once"
                against_peer = f"{title}: times as fast as bsm2-python"
                yield Row(against_peer, times, theirs / ours, least, cause_of_miss=_CAUSE_OF_MISS)
                yield Row(f"{title}, set up and scored", f"{1000 * whole:.1f} ms", theirs / whole)
            with patch.dict(os.environ, ASMPC_NATIVE="0"):
                ours, _ = _ours(controller, 1)
            yield Row(f"{name}, interpreted", f"{ours:.2f} s", theirs / ours, 12)
    yield from _beside_the_release()
