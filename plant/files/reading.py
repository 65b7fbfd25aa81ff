"""Opening a user's file, whatever saved it."""

import codecs
from contextlib import suppress
from pathlib import Path

from plant.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most: int = -1) -> bytes:
    """The content of a file, or an `InputError` that says why it cannot be had."""
    try:
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        cause = f"the file cannot be read ({error.strerror})"
        raise InputError(str(path), cause, _remedy(path, error)) from error


def _remedy(path: Path, error: OSError) -> str:
    if any(character < " " for character in str(path)):
        # In TOML and in Python, "C:\temp\new.csv" holds a tab and a line end.
        return "A backslash in double quotes changes the next letter: write the path with /."
    if isinstance(error, PermissionError):
        return "Close it in any program that has it open, and check the path and its permissions."
    return "Check the path and its permissions."


def marked_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, if the first bytes say so."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return encoding


def read_text(path: Path) -> str:
    """The text of a file in UTF-8 or UTF-16, with plain line ends."""
    content = read_bytes(path)
    with suppress(UnicodeDecodeError):
        if "\0" not in (text := content.decode(marked_encoding(content) or "utf-8-sig")):
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(str(path), "this is not text in UTF-8 or UTF-16", "Save it as UTF-8 text.")
