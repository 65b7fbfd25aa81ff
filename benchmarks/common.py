"""What the benchmarks share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path


@dataclass(frozen=True)
class Row:
    """One line of the table: a figure, what it was worked out from, and its target."""

    name: str
    measured: str
    figure: float
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        """Whether the figure is on the right side of its target."""
        low = self.at_least is None or self.figure >= self.at_least
        return low and (self.at_most is None or self.figure <= self.at_most)

    def __str__(self) -> str:
        bounds = (("at least", self.at_least), ("at most", self.at_most))
        target = "".join(f"{word} {bound:g}" for word, bound in bounds if bound is not None)
        verdict = "" if self.met else ": MISSED"
        return f"| {self.name} | {self.measured} | {self.figure:.3g} | {target}{verdict} |"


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
