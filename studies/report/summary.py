"""A result in a few tables and sentences, for the terminal and the top of a report."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Grid:
    """A table of texts. With `numbers`, all columns but the first are set to the right."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    numbers: bool = True


@dataclass(frozen=True)
class Summary:
    """What was studied, the figures, the answer, and what must be known before acting on it."""

    heading: str
    body: Sequence[Grid | str]
    finding: str = ""
    caveats: Sequence[str] = ()
    warnings: Sequence[str] = ()
    units: str = "metric"
    """Those in which it is to be shown. Its texts are metric."""
