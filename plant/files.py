"""Opening a user's file, whatever saved it."""

import codecs
from pathlib import Path

from plant.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """The content of a file, or an `InputError` that says why it cannot be had."""
    try:
        return path.read_bytes()
    except OSError as error:
        cause = f"the file cannot be read ({error.strerror})"
        raise InputError(str(path), cause, "Check the path and its permissions.") from error


def read_text(path: Path, fallback: str | None = None) -> str:
    """The text of a file in UTF-8, UTF-16 or else `fallback`, with plain line ends."""
    content = read_bytes(path)
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    for candidate in filter(None, (encoding or "utf-8-sig", fallback)):
        try:
            text = content.decode(candidate)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(str(path), "this is not text in UTF-8 or UTF-16", "Save it as UTF-8 text.")
