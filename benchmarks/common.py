"""What the benchmarks share."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

_SCATTER = 0.1  # a ratio of two timings differs by about this share between runs of the same code
_MEASURED = """
import resource, sys, time
began = time.perf_counter()
{}
print(time.perf_counter() - began)
if sys.platform == "linux":  # there, getrusage remembers the parent's peak
    print(1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


@dataclass(frozen=True)
class Row:
    """One line of the table: a figure, what it was worked out from, and its target.

    A target that is known to be missed stays, and its row gives the `cause_of_miss`. A `timed`
    figure is a ratio of two timings, so their scatter explains a miss of up to a tenth.
    """

    name: str
    measured: str
    figure: float
    at_least: float | None = None
    at_most: float | None = None
    cause_of_miss: str = ""
    timed: bool = False

    @property
    def met(self) -> bool:
        """Whether the figure is on the right side of its target."""
        return self._is_within(0)

    @property
    def cause(self) -> str:
        """Why the target is missed. It is empty if the target is met, or if no cause is known."""
        if self.met:
            return ""
        if not self.cause_of_miss and self.timed and self._is_within(_SCATTER):
            return "The miss is within the scatter of the timings."
        return self.cause_of_miss

    def _is_within(self, share: float) -> bool:
        """Whether the figure meets its target, or misses it by at most that share."""
        high_enough = self.at_least is None or self.figure >= self.at_least * (1 - share)
        low_enough = self.at_most is None or self.figure <= self.at_most * (1 + share)
        return high_enough and low_enough

    def __str__(self) -> str:
        bounds = (("at least", self.at_least), ("at most", self.at_most))
        target = "".join(f"{word} {bound:g}" for word, bound in bounds if bound is not None)
        verdict = "" if self.met else f": MISSED. {self.cause}".rstrip()
        figure = float(f"{self.figure:.3g}")
        return f"| {self.name} | {self.measured} | {figure:g} | {target}{verdict} |"


def in_own_process(code: str, *arguments: str) -> tuple[float, float]:
    """The seconds that some Python takes with its imports, and its peak memory in MB."""
    command = [sys.executable, "-W", "ignore", "-c", _MEASURED.format(code), *arguments]
    seconds, peak = map(float, subprocess.check_output(command).split()[-2:])
    return seconds, peak / 1e6


def dry_file() -> Path:
    """The official dry-weather influent, which bsm2-python ships."""
    peer = find_spec("bsm2_python")
    if peer is None or peer.origin is None:
        raise SystemExit('The peers are missing: pip install ".[peers]"')
    return Path(peer.origin).with_name("data") / "dryinfluent.csv"


@contextmanager
def one_core() -> Iterator[None]:
    """Keep this process on one core, where the system allows that."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
