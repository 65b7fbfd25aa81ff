"""The time and memory of a whole audit, beside the release's tuning of one strategy."""

import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest.mock import patch

import psutil

from benchmarks.calibration import RELEASE, write_records
from benchmarks.common import Row
from benchmarks.versions import Version
from benchmarks.year import killed_and_resumed

_OPTIMISE = "optimise plant.toml --vary srt --store none"
_MOST_MEMORY = 2000  # MB
_KILLED_AFTER = 300  # runs


@contextmanager
def _peak_memory() -> Iterator[list[float]]:
    """Gives a list that fills with the MB which all child processes hold together."""
    seen, done = [0.0], threading.Event()

    def watch() -> None:
        while not done.wait(1):
            with suppress(psutil.NoSuchProcess):
                children = psutil.Process().children(recursive=True)
                seen.append(sum(child.memory_info().rss for child in children) / 1e6)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield seen
    finally:
        done.set()


def measure() -> Iterator[Row]:
    """Whole commands on all cores, on the release's own template, with their code compiled."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ours, theirs = Version(folder, None), Version(folder, RELEASE)
        template = theirs.source / "studies/templates/predenitrifying.toml"
        write_records(template, folder)
        for version in (ours, theirs):
            shutil.copy(template, version.folder / "plant.toml")
        audit = f"audit plant.toml --data {folder / 'monthly.csv'} --store none"
        ladder = f"{audit} --mpc-weeks 0"
        theirs.run(f"{_OPTIMISE} --period 0:2 --samples 4")
        resumed = _resumed(ours)  # which also compiles
        without = ours.run(ladder)[0]
        with _peak_memory() as peak:
            new = ours.run(audit)[0]
        old, memory = theirs.run(_OPTIMISE)[0], max(peak)
        title = "An audit without MPC: share of the release's `optimise --vary srt`"
        times = f"{without:.1f} s against {old:.1f} s"
        cause = "Its calibration and its exact years use one core, and take a third of the time."
        yield Row(title, times, without / old, at_most=1, cause_of_miss=cause)
        cause = "It also runs weeks of MPC, trains a network and derives a law."
        title = "The default audit, which also compiles its controllers"
        yield Row(title, f"{new:.1f} s", new / old, at_most=1, cause_of_miss=cause)
        title, share = "Its memory: share of 2 GB", memory / _MOST_MEMORY
        cause = "The trials of MPC and of the controllers that learn add about 0.5 GB."
        yield Row(title, f"{memory:.0f} MB", share, at_most=1, cause_of_miss=cause)
        yield resumed


def _resumed(version: Version) -> Row:
    arguments = ["audit", str(version.folder / "plant.toml"), "--mpc-weeks", "0"]
    with patch.dict(os.environ, ASMPC_CACHE=str(version.folder / "cache")):
        result = killed_and_resumed(arguments, version.folder, _KILLED_AFTER)
    runs = f"of {result['simulated'] + result['reused']}"
    return Row("Runs kept from before a kill", runs, result["reused"], _KILLED_AFTER)
