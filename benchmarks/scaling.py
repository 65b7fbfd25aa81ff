"""Time against length, the memory of a year, and the start of the command."""

import subprocess
import sys
import time
import timeit
from collections.abc import Iterator
from statistics import median

import numpy as np

import studies
from benchmarks.common import Row, in_own_process, one_core
from plant import generate_influent
from studies.loop.strategy import Strategy
from studies.workers.runner import Workers
from studies.workers.tasks import Task

_YEAR = """
import plant, studies
studies.simulate(studies.load_scenario("bsm1", influent=plant.generate_influent(days=365)))
"""


_SIXTEEN_YEARS = """
import plant, studies
from studies.loop.strategy import Strategy
from studies.workers.runner import Workers
from studies.workers.tasks import Task
year = studies.load_scenario("bsm1", influent=plant.generate_influent(days=365))
with Workers(1) as workers:
    workers.run([Task(year, Strategy.of("bsm1-pi", {"do": 1 + k / 10}), True) for k in range(16)])
"""


def _seconds_of_runs(count: int) -> float:
    scenario = studies.load_scenario("bsm1")
    # Every repetition has set-points of its own, so that none finds its steady states cached.
    batches = (
        [Task(scenario, Strategy.of("bsm1-pi", {"do": do}), True) for do in setpoints]
        for setpoints in np.random.default_rng(count).uniform(1, 2, (3, count)).tolist()
    )
    with Workers(1) as workers:
        return median(timeit.repeat(lambda: workers.run(next(batches)), number=1, repeat=3))


def _seconds(days: int) -> float:
    half = generate_influent(days=days / 2)
    scenario = studies.load_scenario("bsm1", influent=half, warmup=half)
    return median(studies.simulate(scenario).timing["simulation_seconds"] for _ in range(3))


def _help_seconds() -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "studies", "--help"], check=True, capture_output=True)
    return time.perf_counter() - began


def measure() -> Iterator[Row]:
    """Figures for the default PI on `bsm1`."""
    with one_core():
        short, long = _seconds(28), _seconds(280)
        times = f"{long:.2f} s against {short:.2f} s"
        yield Row("280 days against 28: times as long", times, long / short, at_most=11, timed=True)
        few, many = _seconds_of_runs(16), _seconds_of_runs(160)
        times = f"{many:.1f} s against {few:.2f} s"
        yield Row("160 runs against 16: times as long", times, many / few, at_most=11, timed=True)
        if sys.platform != "win32":
            _, peak = in_own_process(_YEAR)
            yield Row("A simulated year: peak memory, MB", "whole process", peak, at_most=500)
            seconds, peak = in_own_process(_SIXTEEN_YEARS)
            yield Row("Sixteen years: peak memory, MB", f"in {seconds:.0f} s", peak, at_most=1000)
        seconds = median(_help_seconds() for _ in range(5))
        yield Row("`asmpc --help`: seconds", "median of 5", seconds, at_most=0.5)
