"""Keeping what compiled libraries and other processes print off the standard output."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache

_OUTPUT, _ERROR = 1, 2


@cache
def _c_library() -> ctypes.CDLL:
    return ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)


def _flush() -> None:
    """Text that waits in Python's or C's buffer would go where the stream leads later."""
    with suppress(OSError, ValueError):
        if sys.__stdout__:
            sys.__stdout__.flush()
    with suppress(OSError):
        _c_library().fflush(None)


@contextmanager
def output_diverted(discard: bool = False) -> Iterator[None]:
    """Send it to standard error, or `discard` it. Python's `redirect_stdout` reaches neither."""
    with ExitStack() as undo:
        with suppress(OSError):  # a program without a console has no such streams
            target = os.open(os.devnull, os.O_WRONLY) if discard else os.dup(_ERROR)
            undo.callback(os.close, target)
            undo.callback(os.close, kept := os.dup(_OUTPUT))
            undo.callback(os.dup2, kept, _OUTPUT)
            undo.callback(_flush)
            _flush()
            os.dup2(target, _OUTPUT)
        yield
