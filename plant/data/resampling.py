"""Measured series, by day, at the model's times."""

from typing import TypeAlias

import numpy as np
import pandas as pd

from plant.maths import Array
from plant.quantities import SAMPLES_PER_DAY

Series: TypeAlias = "pd.Series[float]"

DAILY = 0.9
"""Days between values, from which each is taken as the mean of the day that it starts."""


def is_daily(values: Series) -> bool:
    """Whether these are daily means, or a laboratory's samples."""
    return len(values) < 2 or bool(np.median(np.diff(values.index)) >= DAILY)


def at(values: Series, times: Array) -> Array:
    """Along straight lines, and level beyond both ends."""
    return np.asarray(np.interp(times, values.index, values))


def bin_by_sample(values: Series) -> Series:
    """Values that lie closer than the model's samples, as their means at their mean times."""
    bins = np.round(values.index * SAMPLES_PER_DAY)
    return values.groupby(bins).mean().set_axis(values.index.to_series().groupby(bins).mean())


def on_grid(values: Series, times: Array) -> Array:
    """A series at times 15 minutes apart."""
    return at(bin_by_sample(values), times)
