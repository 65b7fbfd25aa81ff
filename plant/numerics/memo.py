"""Keeping the last few things that were slow to build."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Memo(Generic[T]):
    """Like `functools.lru_cache`, for builders whose arguments are not their key."""

    def __init__(self, size: int = 16) -> None:
        self._size = size
        self._kept: dict[Hashable, T] = {}

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        """What is kept under `key`, built first if need be."""
        found = self._kept.pop(key) if key in self._kept else build()
        self._kept[key] = found
        if len(self._kept) > self._size:
            del self._kept[next(iter(self._kept))]
        return found
