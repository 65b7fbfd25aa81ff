"""The one way in which every study runs many simulations."""

import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass
from typing import Self

from plant.errors import ComputationError, InputError
from plant.native import find_compiler
from studies.closed_loop import run_closed_loop
from studies.results import Failure, Run
from studies.scenario import Scenario
from studies.strategy import Strategy


@dataclass(frozen=True)
class Task:
    """One simulation, with all that a worker needs for it."""

    scenario: Scenario
    strategy: Strategy


def perform(task: Task) -> Run | Failure:
    """Run a task; a failed computation is an outcome, not an exception."""
    try:
        return run_closed_loop(task.scenario, task.strategy)
    except ComputationError as error:
        return Failure(task.strategy.label, str(error))


def _prepare_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C, and ends us

    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


class Workers:
    """Runs tasks in up to `jobs` local processes; by default one per core, for 1 in this one."""

    def __init__(self, jobs: int | None = None) -> None:
        from loky import cpu_count

        if jobs is not None and jobs < 1:
            raise InputError("jobs", f"{jobs} processes cannot run anything", "Give 1 or more.")
        self.jobs: int = jobs or cpu_count()
        self._pool: Executor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Run | Failure]]:
        """Yield each task's position and outcome as it finishes."""
        if self.jobs == 1 or (len(tasks) == 1 and not self._pool):
            yield from enumerate(map(perform, tasks))
            return
        pool = self._pool = self._pool or self._start(min(self.jobs, len(tasks)))
        futures = {pool.submit(perform, task): position for position, task in enumerate(tasks)}
        for future in as_completed(futures):
            yield futures[future], future.result()

    def _start(self, size: int) -> Executor:
        # Unlike the standard library's pool, loky's needs no `__main__` guard in a user's
        # script, and can send a controller class that was defined in a notebook.
        from loky import ProcessPoolExecutor

        environment = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        if find_compiler() is None:
            environment["ASMPC_NATIVE"] = "0"  # the notice has been given once, here
        pool: Executor = ProcessPoolExecutor(
            size, initializer=_prepare_worker, initargs=(os.getpid(),), env=environment
        )
        return pool

    def _stop(self) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)  # type: ignore[call-arg]
            self._pool = None
