"""New folders in places that may not be writable.

`tempfile` must not be given such a place: on Windows it takes the refusal for a name that is in
use, and tries other names for hours.
"""

import atexit
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """An empty folder in `parent` that is removed afterwards, or at once an `OSError`."""
    (folder := parent / f".asmpc-{secrets.token_hex(6)}").mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)  # a virus scanner may hold a new file open


def temporary_folder() -> Path:
    """A new private folder in the system's place for those, which `tempfile` has tried out."""
    return Path(tempfile.mkdtemp(prefix="asmpc-"))


def writable_folder(wanted: Path) -> Path:
    """`wanted`, made if need be; if it cannot be written, one that lasts as long as the process."""
    with suppress(OSError):
        wanted.mkdir(parents=True, exist_ok=True)
        with scratch_folder(wanted):
            return wanted.resolve()
    return _substitute()


@cache
def _substitute() -> Path:
    folder = temporary_folder()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
