"""Where tasks are performed: in local processes, or on a Dask cluster."""

import io
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import suppress
from importlib.util import find_spec
from typing import Any, TypeAlias

import psutil

from plant.errors import ComputationError, InputError
from studies.loop.run import Failure, Run
from studies.workers.tasks import Task, batches, perform, perform_elsewhere

_Pending: TypeAlias = Future[list[Run | Failure]]

# Both times are our own choices.
_POLL_SECONDS = 0.5
_CLUSTER_PATIENCE_SECONDS = 60  # how long a cluster may be without any worker
_DIED = "its process died, perhaps for lack of memory"
# The environment variables that limit the threads of numerical libraries.
_THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",  # NumPy's library on macOS
)
# On Linux, a new process gives its freed arrays back to the system after each batch of runs.
# Getting that memory again takes a tenth of a short run's time. These limits, in bytes, make it
# keep the memory. They are the highest that glibc's malloc would choose by itself.
_MALLOC_LIMITS = {
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(64 * 2**20),
}


def _exit_with_parent(parent: int) -> None:
    """End this worker process as soon as its parent, whose process id is `parent`, has ended.

    A worker runs this function in a thread, so that no worker outlives a study that was killed.
    """
    # Not `os.getppid()`, which on Windows goes on naming a parent that has ended.
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_POLL_SECONDS)
    os._exit(1)


def _prepare_worker(parent: int) -> None:
    """Set up a new worker process, whose parent has the process id `parent`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C, and ends us
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A worker is killed at the end, which would lose what a controller has printed.
        sys.stdout.reconfigure(line_buffering=True, errors="backslashreplace")
    # Simulating a year needs 300 MB. loky would take that for a memory leak and restart the worker.
    sys.modules["loky.process_executor"]._MAX_MEMORY_LEAK_SIZE = sys.maxsize  # type: ignore[attr-defined]
    threading.Thread(target=_exit_with_parent, args=(parent,), daemon=True).start()


def _as_finished(
    futures: Iterable[_Pending], meanwhile: Callable[[], None] = lambda: None
) -> Iterator[_Pending]:
    """Yield each future as it finishes. `meanwhile` is called after each idle wait.

    The waits are short, because on Windows Ctrl-C does not end a wait.
    """
    waiting = set(futures)
    while waiting:
        done, waiting = wait(waiting, _POLL_SECONDS, FIRST_COMPLETED)
        if not done:
            meanwhile()
        yield from done


class LocalPool:
    """Up to `jobs` processes, by default one per core. With 1, tasks run in this process."""

    def __init__(self, jobs: int | None) -> None:
        """Set up a pool that runs simulations in up to `jobs` processes; None means one per core.

        No process is started until there is work for it.
        """
        from loky import cpu_count

        if jobs is not None and jobs < 1:
            raise InputError("jobs", f"{jobs} processes cannot run anything", "Give 1 or more.")
        self._jobs: int = jobs or cpu_count()
        self._executor: Any = None
        self._size = 0  # the number of processes that are started

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Run | Failure]]:
        """Run the simulations, and yield each one's position in `tasks` and outcome as it finishes.

        No pool is used if `jobs` is 1, or if there is a single task and no pool is running yet. If
        a worker process dies, the unfinished tasks are run one by one. Only a task that kills its
        process again is then a failure.
        """
        if self._jobs == 1 or (len(tasks) <= 1 and not self._executor):
            for batch in batches(tasks, 1):
                yield from zip(batch, perform([tasks[i] for i in batch]), strict=True)
            return
        waiting = dict(enumerate(tasks))
        try:
            yield from self._run_in_processes(waiting)
        except BrokenExecutor:
            # One dead process breaks the whole pool. Running the rest one by one finds the cause.
            self.close()
            for position in list(waiting):
                try:
                    yield from self._run_in_processes({position: waiting[position]})
                except BrokenExecutor:
                    self.close()
                    yield position, Failure(waiting[position].strategy.label, _DIED)

    def close(self) -> None:
        """End the processes, whatever they are doing."""
        if self._executor:
            self._executor.shutdown(kill_workers=True)
        self._executor, self._size = None, 0

    def _run_in_processes(self, waiting: dict[int, Task]) -> Iterator[tuple[int, Run | Failure]]:
        """Run the tasks in `waiting`, and yield each one's position and outcome as it finishes.

        Finished tasks are removed from `waiting`, so that it holds the rest if the pool breaks.
        """
        positions, tasks = list(waiting), list(waiting.values())
        groups = batches(tasks, self._jobs)
        processes = min(self._jobs, len(groups))
        if self._size < processes:
            self._start(processes)
        batch_of = {
            self._executor.submit(perform_elsewhere, [tasks[i] for i in batch]): batch
            for batch in groups
        }
        for future in _as_finished(batch_of):
            for i, outcome in zip(batch_of[future], future.result(), strict=True):
                yield positions[i], outcome
                del waiting[positions[i]]

    def _start(self, size: int) -> None:
        """Replace the pool by one of `size` processes, each with a single numerical thread."""
        # Unlike the standard library's pool, loky's needs no `__main__` guard in a user's
        # script, and can send a controller class that was defined in a notebook.
        from loky import ProcessPoolExecutor

        self.close()
        environment = dict.fromkeys(_THREAD_COUNTS, "1") | _MALLOC_LIMITS
        self._size = size
        self._executor = ProcessPoolExecutor(
            size, initializer=_prepare_worker, initargs=(os.getpid(),), env=environment
        )


class ClusterPool:
    """The workers of a Dask scheduler, which repeats the tasks of any that it loses."""

    def __init__(self, address: str) -> None:
        """Set up a pool that runs simulations on the Dask cluster whose scheduler is at `address`.

        An `InputError` is raised if Dask is missing, nothing answers, or a machine there lacks
        asmpc.
        """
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
        # Dask's own report of a missing package is a traceback, or a worker that dies.
        package_by_machine = {"the scheduler": self._client.run_on_scheduler(find_spec, "studies")}
        package_by_machine |= self._client.run(find_spec, "studies", on_error="ignore")
        lacking = [machine for machine, package in package_by_machine.items() if package is None]
        if lacking:
            self.close()
            cause = f"asmpc is not installed for {', '.join(lacking)}"
            remedy = "Install it for the scheduler and for every worker, and restart them."
            raise InputError(address, cause, remedy)

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Run | Failure]]:
        """Run the simulations on the cluster; yield each one's position and outcome as it finishes.

        If a batch kills its workers, its tasks are tried again one by one, so that only the guilty
        one fails. Losing the scheduler or all workers raises a `ComputationError`.
        """
        from distributed import KilledWorker

        try:
            # An executor is used because Dask's `wait` needs a default client, and only the user
            # should set one.
            executor = self._client.get_executor(pure=False)
            groups = batches(tasks, max(1, len(self._client.nthreads())))
            while groups:
                batch_of = {
                    executor.submit(perform_elsewhere, [tasks[i] for i in batch]): batch
                    for batch in groups
                }
                groups = []
                for future in _as_finished(batch_of, self._await_a_worker):
                    batch = batch_of[future]
                    try:
                        yield from zip(batch, future.result(), strict=True)
                    except KilledWorker:
                        if len(batch) > 1:
                            groups += [[position] for position in batch]
                        else:
                            yield batch[0], Failure(tasks[batch[0]].strategy.label, _DIED)
        except (OSError, CancelledError) as error:
            raise ComputationError(
                f"the cluster has no scheduler or no workers left ({str(error) or 'no answer'}). "
                "Start them, and run the study again to resume it"
            ) from None

    def close(self) -> None:
        """Leave the cluster, which drops our unfinished tasks."""
        # Dask logs a traceback if it is still trying to reach a lost scheduler.
        log = logging.getLogger("distributed.client")
        was_disabled, log.disabled = log.disabled, True
        try:
            self._client.close()
        finally:
            log.disabled = was_disabled

    def _await_a_worker(self) -> None:
        """Raise a timeout if the cluster stays without workers, lest a study wait for ever."""
        self._client.wait_for_workers(1, timeout=_CLUSTER_PATIENCE_SECONDS)
