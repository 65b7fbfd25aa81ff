"""The plant's own clock, by which permits and bills count days, weeks and months."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from plant.influent.series import NEW_YEAR, Influent
from plant.maths import Array
from plant.quantities import MINUTES_PER_DAY

LEAST_OF_A_YEAR = 330
"""The days from which a record counts as a year."""


@dataclass(frozen=True)
class Calendar:
    """`start` is the date of day 0. Unless `dated`, it is made up and the season is not known."""

    start: pd.Timestamp = NEW_YEAR
    dated: bool = False

    @classmethod
    def of(cls, influent: Influent) -> "Calendar":
        """A whole year without dates is taken to start on 1 January."""
        dated = influent.start is not None or influent.end >= LEAST_OF_A_YEAR
        return cls(NEW_YEAR if influent.start is None else influent.start, dated)

    def at(self, days: Array) -> pd.DatetimeIndex:
        """What the clock on the wall shows at those times, to the minute."""
        minutes = np.rint(np.asarray(days) * MINUTES_PER_DAY).astype("timedelta64[m]")
        return pd.DatetimeIndex(self.start + pd.TimedeltaIndex(minutes)).tz_localize(None)

    def month(self, day: float) -> int:
        """The month from 1 to 12. The warm-up counts as the month in which the influent starts."""
        return (self.start + pd.Timedelta(minutes=round(max(day, 0) * MINUTES_PER_DAY))).month
