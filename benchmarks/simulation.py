"""Fourteen dry days of BSM1, beside bsm2-python at its 1-minute step."""

import os
import time
from collections.abc import Iterator
from statistics import median
from typing import Any
from unittest.mock import patch

import numpy as np

import studies
from benchmarks.common import Row, dry_file, one_core


def _ours(controller: str) -> float:
    scenario = studies.load_scenario("bsm1", influent=dry_file())
    timings = [studies.simulate(scenario, controller).timing for _ in range(3)]
    return median(14 * t["simulation_seconds"] / t["simulated_days"] for t in timings)


def _theirs(model: Any) -> float:
    model.step(0)  # Numba compiles here, which is not counted, just as our compiling is not
    began = time.perf_counter()
    for index in range(1, len(model.timesteps)):
        model.step(index)
    return time.perf_counter() - began


def measure() -> Iterator[Row]:
    """How many times as fast we are, compiled and interpreted."""
    data = np.loadtxt(dry_file(), delimiter=",")
    from bsm2_python.bsm1_cl import BSM1CL
    from bsm2_python.bsm1_ol import BSM1OL

    cases = (
        ("Open loop", "open-loop", BSM1OL(data_in=data, timestep=1 / 1440), 150),
        ("Default PI with noise", "bsm1-pi", BSM1CL(data_in=data, use_noise=2), 300),
    )
    with one_core():
        for name, controller, peer, target in cases:
            theirs = _theirs(peer)
            for how, native, least in (("compiled", "1", target), ("no compiler", "0", 12)):
                with patch.dict(os.environ, ASMPC_NATIVE=native):
                    ours = _ours(controller)
                times = f"{ours:.2f} s against {theirs:.0f} s"
                yield Row(
                    f"{name}, {how}: times as fast as bsm2-python", times, theirs / ours, least
                )
