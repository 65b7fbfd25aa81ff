"""What a study says about showing its result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from studies.report.summary import Summary
from studies.results import Files, Result

ResultT = TypeVar("ResultT", bound=Result)


@dataclass(frozen=True)
class Presenter(Generic[ResultT]):
    """For results of the class `kind`. One without `files` cannot be saved.

    `writes` has a pattern for every name in `files` but `report.html`, so that a file which is
    held open is found before the work begins.
    """

    kind: type[ResultT]
    summarise: Callable[[ResultT], Summary]
    files: Callable[[ResultT], Files] | None = None
    writes: Sequence[str] = ()
