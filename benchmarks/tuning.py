"""The time of a search, and what a second process gains."""

import subprocess
import sys
import time
from collections.abc import Iterator
from statistics import median

import studies
from benchmarks.common import Row, dry_file
from studies.loop.strategy import Strategy
from studies.workers.runner import Workers
from studies.workers.tasks import Task

_MIDDLES = {
    "oxygen-pi": ("do=1.65", "carbon=2.5"),
    "ammonia-pi": ("nh4=3.75", "no3=10.5"),
    "ammonia-ff": ("nh4=3.75", "no3=10.5"),
}


def _throughput(jobs: int) -> float:
    """Runs per second with that many processes, as the median of several rounds."""
    scenario = studies.load_scenario("bsm1-carbon", influent=dry_file())
    strategies = [Strategy.of("oxygen-pi", {"do": 0.5 + k / 40}) for k in range(40)]
    tasks = [Task(scenario, strategy, brief=True) for strategy in strategies]
    rates = []
    with Workers(jobs) as workers:
        for _ in range(7):  # the median leaves out the first, which starts the processes
            began = time.perf_counter()
            rates.append(len(workers.run(tasks)) / (time.perf_counter() - began))
    return median(rates)


def measure() -> Iterator[Row]:
    """Figures for `bsm1-carbon` on the official dry file, with nothing stored."""
    one, two = _throughput(1), _throughput(2)
    rates = f"{two:.2f} runs/s against {one:.2f}"
    yield Row("Two processes: times the throughput of one", rates, two / one, 1.7, timed=True)
    for controller, (first, second) in _MIDDLES.items():
        command = [sys.executable, "-m", "studies", "optimise", "bsm1-carbon", "--store", "none"]
        command += ["--controller", controller, "--set", first, "--set", second]
        began = time.perf_counter()
        subprocess.run([*command, "--influent", dry_file()], check=True, capture_output=True)
        seconds = time.perf_counter() - began
        yield Row(f"Tuning `{controller}`: seconds", "the whole command", seconds, at_most=30)
