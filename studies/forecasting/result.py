"""The result of forecasting along a record, as plain data."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import pandas as pd

from plant.description.plant import Plant
from studies.forecasting.record import Record, elapsed
from studies.results import FORMAT, records


@dataclass(frozen=True, eq=False)
class Forecast:
    """Values are in the data file's own units, and times on its own clock.

    `forecasts` has a row for each time `made`, `time` and `column`, with the `forecast`, `low` and
    `high` of its 90% interval, and what the `model` alone gives. `scores` has the root mean square
    errors by column and lead from the time `scored_from`, and the share of values `inside` their
    interval. `distrusted` lists the probes' faults, and `estimates` the slow things by hour.
    """

    kind: ClassVar[str] = "forecast"
    plant: Plant = field(repr=False)
    _record: Record = field(repr=False)
    forecasts: pd.DataFrame = field(repr=False)
    scored_from: pd.Timestamp
    scores: pd.DataFrame
    distrusted: pd.DataFrame
    estimates: pd.DataFrame = field(repr=False)
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """The content of `result.json`."""
        ends = pd.DataFrame([[self.scored_from, self._record.clock[-1]]], columns=["from", "to"])
        return {
            "format": FORMAT,
            "plant": self.plant.name,
            "data": self._record.name,
            "signals": self._record.signals,
            "scored": as_written(ends, self._record).iloc[0].tolist(),
            "scores": records(self.scores),
            "distrusted": records(as_written(self.distrusted, self._record)),
            "warnings": self.warnings,
        }

    def to_frame(self) -> pd.DataFrame:
        """A row per column and lead."""
        return self.scores


def as_written(frame: pd.DataFrame, record: Record) -> pd.DataFrame:
    """With its times as ISO text, or as days for a file without dates."""
    times = {str(name): frame[name] for name in frame.select_dtypes("datetime")}
    return frame.assign(
        **{
            name: it.to_numpy("datetime64[s]").astype(str) if record.dated else elapsed(it)
            for name, it in times.items()
        }
    )
