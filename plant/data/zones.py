"""Local time and its two clock changes a year."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

# One zone for each common rule of when the clocks change.
_RULES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)
_HOUR = pd.Timedelta(hours=1)


def localise(
    wall: pd.DatetimeIndex, zone: str, tags: NDArray[np.intp] | None = None
) -> pd.DatetimeIndex:
    """Wall-clock times in a zone; NaT in the hour that is skipped.

    In the hour that comes twice, summer time lasts until the file's clock jumps back, for each
    of the `tags` of a file in long form.
    """
    summer = np.ones(len(wall), dtype=bool)
    twice = np.flatnonzero(
        wall.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()
    )
    backwards = len(wall) > 1 and np.mean(np.diff(wall.to_numpy()) < np.timedelta64(0, "s")) > 0.5
    rows = pd.DataFrame({"time": wall[twice], "tag": 0 if tags is None else tags[twice]}, twice)
    rows = rows[::-1] if backwards else rows
    for _, night in rows.groupby([rows["time"].dt.date, "tag"]):
        jumps = night["time"].diff() <= pd.Timedelta(0)
        summer[night.index] = ~(
            jumps.cumsum() > 0 if jumps.sum() == 1 else night["time"].duplicated()
        )
    return wall.tz_localize(zone, ambiguous=summer, nonexistent="NaT")


def infer_zone(wall: pd.DatetimeIndex, tags: NDArray[np.intp] | None = None) -> str | None:
    """A zone whose clock changes show in the times: an hour left out, or one that comes twice."""
    sundays = (wall.day_of_week == 6) & (wall.hour < 6) & wall.month.isin([3, 4, 9, 10, 11])
    nights, labels = wall[sundays], None if tags is None else tags[sundays]
    if len(nights) < 2:
        return None
    distinct = nights.unique().sort_values()
    steps = np.diff(distinct.to_numpy())
    pairs = pd.DataFrame({"time": nights, "tag": 0 if labels is None else labels})
    for zone in _RULES:
        plain = nights.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward")
        if localise(nights, zone, labels).hasnans:
            continue
        repeated = pairs.duplicated().to_numpy()
        twice = np.asarray(plain.isna())
        back = (pairs[twice].groupby([nights[twice].date, "tag"])["time"].diff() < -_HOUR / 2).any()
        in_order = np.mean(np.diff(nights.to_numpy()) >= np.timedelta64(0, "s")) > 0.8
        if (repeated[twice].any() and repeated[twice].sum() > repeated[~twice].sum()) or (
            back and in_order
        ):
            return zone
        # Rows at their usual distance, but for exactly the hour that did not exist.
        true = np.diff(localise(distinct, zone).tz_convert(None).to_numpy())
        usual = min(np.median(steps) * 1.5, np.timedelta64(1, "h"))
        if ((true < steps) & (true <= usual)).any():
            return zone
    return None
