"""Where tasks are performed: in local processes, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, as_completed
from typing import Any

from plant.errors import ComputationError, InputError
from plant.native import find_compiler
from studies.results import Failure, Run
from studies.tasks import Task, perform

_CLUSTER_PATIENCE_SECONDS = 60
_DIED = "its process died, perhaps for lack of memory"


def _prepare_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C, and ends us

    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


class LocalPool:
    """Up to `jobs` processes, by default one per core. With 1, tasks run in this process."""

    def __init__(self, jobs: int | None) -> None:
        from loky import cpu_count

        if jobs is not None and jobs < 1:
            raise InputError("jobs", f"{jobs} processes cannot run anything", "Give 1 or more.")
        self._jobs: int = jobs or cpu_count()
        self._executor: Any = None
        self._size = 0

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Run | Failure]]:
        """Yield each task's position and outcome as it finishes."""
        if self._jobs == 1 or (len(tasks) <= 1 and not self._executor):
            yield from enumerate(map(perform, tasks))
            return
        waiting = dict(enumerate(tasks))
        try:
            yield from self._attempt(waiting)
        except BrokenExecutor:
            # One death breaks the whole pool. Going on singly finds the task that caused it.
            self.close()
            for position in list(waiting):
                try:
                    yield from self._attempt({position: waiting[position]})
                except BrokenExecutor:
                    self.close()
                    yield position, Failure(waiting[position].strategy.label, _DIED)

    def close(self) -> None:
        """End the processes, whatever they are doing."""
        if self._executor:
            self._executor.shutdown(kill_workers=True)
        self._executor, self._size = None, 0

    def _attempt(self, waiting: dict[int, Task]) -> Iterator[tuple[int, Run | Failure]]:
        if self._size < (wanted := min(self._jobs, len(waiting))):
            self._start(wanted)
        futures = {self._executor.submit(perform, task): i for i, task in waiting.items()}
        for future in as_completed(futures):
            yield futures[future], future.result()
            del waiting[futures[future]]

    def _start(self, size: int) -> None:
        # Unlike the standard library's pool, loky's needs no `__main__` guard in a user's
        # script, and can send a controller class that was defined in a notebook.
        from loky import ProcessPoolExecutor

        self.close()
        environment = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        if find_compiler() is None:
            environment["ASMPC_NATIVE"] = "0"  # the notice has been given once, here
        self._size = size
        self._executor = ProcessPoolExecutor(
            size, initializer=_prepare_worker, initargs=(os.getpid(),), env=environment
        )


class ClusterPool:
    """The workers of a Dask scheduler, which repeats the tasks of any that it loses."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            remedy = 'Install the extra `cluster`: pip install ".[cluster]" in the source folder.'
            raise InputError("scheduler", "Dask distributed is not installed", remedy) from None
        try:
            self._client: Any = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            remedy = "Start one with `dask scheduler`, and give the address that it prints."
            raise InputError(address, f"no Dask scheduler answers ({error})", remedy) from None

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Run | Failure]]:
        """Yield each task's position and outcome as it finishes."""
        from distributed import KilledWorker, wait

        waiting = {
            self._client.submit(perform, task, pure=False): i for i, task in enumerate(tasks)
        }
        try:
            while waiting:
                try:
                    done = wait(list(waiting), timeout=5, return_when="FIRST_COMPLETED").done
                except TimeoutError:
                    self._client.wait_for_workers(1, timeout=_CLUSTER_PATIENCE_SECONDS)
                    continue
                for future in done:
                    position = waiting.pop(future)
                    try:
                        yield position, future.result()
                    except KilledWorker:
                        yield position, Failure(tasks[position].strategy.label, _DIED)
        except (OSError, CancelledError) as error:
            raise ComputationError(
                f"the cluster has no scheduler or no workers left ({error}). "
                "Start them, and run the study again to resume it"
            ) from None

    def close(self) -> None:
        """Leave the cluster, which drops our unfinished tasks."""
        self._client.close()
