"""Running several sequential searches side by side, so that their simulations fill the workers."""

import queue
import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from studies.loop.run import Failure, Run
from studies.results import Progress
from studies.workers.runner import Workers
from studies.workers.tasks import Task

T = TypeVar("T")


class _AbandonedError(Exception):
    """Unwinds a search whose study has ended."""


class Batcher:
    """Gathers the next tasks of every search into one batch.

    A library optimiser calls its objective and waits, so each search gets a thread to wait in.
    Only one thread runs at a time and always in the same order: nothing needs a lock, and the
    answer does not depend on which simulation finishes first.
    """

    def __init__(self, workers: Workers, progress: Progress | None = None) -> None:
        self.workers = workers
        self._progress = progress
        self.stage = "simulating"
        self._requests: queue.SimpleQueue[Sequence[Task] | None] = queue.SimpleQueue()
        self._local = threading.local()

    def run(self, tasks: Sequence[Task]) -> list[Run | Failure]:
        """The outcomes of `tasks`; inside `together`, when the other searches have asked too."""
        if (replies := getattr(self._local, "replies", None)) is None:
            return self.workers.run(tasks, self._report)
        self._requests.put(tasks)
        if (outcomes := replies.get()) is None:
            raise _AbandonedError
        return list(outcomes)

    def together(self, stage: str, searches: Sequence[Callable[[], T]]) -> list[T]:
        """What each of `searches` returns. `stage` names the work for the progress display."""
        self.stage = stage
        results: dict[int, T] = {}
        errors: list[Exception] = []
        replies: list[queue.SimpleQueue[Any]] = [queue.SimpleQueue() for _ in searches]
        asked: dict[int, Sequence[Task]] = {}

        def host(index: int) -> None:
            self._local.replies = replies[index]
            try:
                results[index] = searches[index]()
            except Exception as error:
                errors.append(error)
            self._requests.put(None)

        def listen(index: int) -> None:
            if (tasks := self._requests.get()) is not None:
                asked[index] = tasks
            elif errors:
                raise errors[0]

        try:
            for index in range(len(searches)):
                threading.Thread(target=host, args=(index,), daemon=True).start()
                listen(index)
            while asked:
                batch = [task for tasks in asked.values() for task in tasks]
                outcomes = iter(self.workers.run(batch, self._report))
                for index in list(asked):
                    replies[index].put([next(outcomes) for _ in asked.pop(index)])
                    listen(index)
        finally:
            for waiting in replies:
                waiting.put(None)
        return [results[index] for index in range(len(searches))]

    def _report(self, _: int) -> None:
        if self._progress:
            self._progress(self.stage, None)
