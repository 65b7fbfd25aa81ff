"""The result of an inspection, as plain data."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import pandas as pd

from studies.results import FORMAT, records


@dataclass(frozen=True, eq=False)
class Inspection:
    """What was read from a file, before any unit is converted or any value is dropped as wrong.

    `columns` has a row per column of numbers, under its name in the file. `understood` says how
    the file was read, and `mapping` is a draft of its [[data]] table. `signals` has a row per
    column that a plant's own tables map.
    """

    kind: ClassVar[str] = "inspection"
    file: str
    rows: int
    start: str
    end: str
    step_minutes: float | None
    understood: dict[str, str]
    columns: pd.DataFrame = field(repr=False)
    mapping: str = field(repr=False)
    signals: pd.DataFrame | None = field(repr=False)
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        columns = self.columns.astype(object).where(self.columns.notna(), None).to_dict("index")
        return {
            "format": FORMAT,
            **vars(self),
            "columns": columns,
            "signals": records(self.signals),
        }

    def to_frame(self) -> pd.DataFrame:
        """A row per column."""
        return self.columns
