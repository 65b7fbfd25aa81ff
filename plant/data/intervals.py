"""Times that mark the end of their interval, where the rest of the program means its start."""

import numpy as np
import pandas as pd

from plant.data.sheet import Rows, Sheet
from plant.data.time_parts import says_end
from plant.data.times import Times
from plant.description.data_files import Reading
from plant.maths import Array

_SECONDS_PER_DAY = 86400


def _seconds(days: Array) -> Array:
    return np.asarray(np.unique(np.round(days * _SECONDS_PER_DAY)))


def marks_ends(sheet: Sheet, times: Times, reading: Reading, days: Array) -> bool:
    """Whether the user or a heading says that the times, in `days`, end their intervals."""
    if times.starts or reading.stamp:
        ends = reading.stamp == "end" and not times.starts
    else:
        named = [sheet.name(i) for i in times.columns if says_end(sheet.headings[i].name)]
        # The end of a weekly sample says nothing of how long it was taken.
        ends = bool(named) and len(steps := np.diff(_seconds(days))) > 0
        ends = ends and bool(np.median(steps) <= _SECONDS_PER_DAY)
        # And the date on which a day's sample ends is more likely the day that is meant.
        ends = ends and bool((days % 1 > 0).any())
        if named:
            done, other = ("were moved to their starts", "start") if ends else ("were kept", "end")
            sheet.warnings.append(
                f"by its name, column {named[0]} gives the ends of intervals, and they {done}. "
                f"{sheet.option('--stamp', other)} changes that."
            )
    if ends:
        sheet.understood["stamps"] = "ends of intervals, moved to their starts"
    elif times.starts and reading.stamp:
        sheet.understood["stamps"] = "whole intervals, which count from their starts"
    return ends


def doubt_about_ends(sheet: Sheet, times: Times, reading: Reading, days: Array) -> str:
    """Why times that nothing calls ends look like them. `days` count from a midnight."""
    if times.starts or reading.stamp or any(says_end(sheet.name(i)) for i in times.columns):
        return ""
    seconds = _seconds(days)
    if len(seconds) < 2 or seconds[-1] % _SECONDS_PER_DAY:
        return ""
    first = seconds[0] % _SECONDS_PER_DAY
    if not first or (first != seconds[1] - seconds[0] and np.ptp(seconds) >= _SECONDS_PER_DAY):
        return ""
    doubt = "its times begin after one midnight and stop at another, as the ends of intervals do"
    sheet.understood["stamps"] = f"kept, but {doubt}: see --stamp"
    return doubt


def lengths_before(days: Array, tags: Rows | None) -> Array:
    """How long, in days, the interval lasted that ends at each of the `days` since a midnight."""
    lengths = np.zeros(len(days))
    groups = pd.Series(days).groupby(np.zeros(len(days)) if tags is None else tags).indices
    for rows in groups.values():
        ends, which = np.unique(np.round(days[rows] * _SECONDS_PER_DAY), return_inverse=True)
        if len(steps := np.diff(ends)):
            # In a regular series, a lone longer step is rows that are missing.
            usual = np.median(steps)
            around = np.pad(steps, 1, constant_values=usual)
            lone = (steps > usual) & (around[:-2] != steps) & (around[2:] != steps)
            steps = np.where(lone & (np.mean(steps == usual) >= 2 / 3), usual, steps)
            # Bands of uneven length that fill one day begin at midnight.
            since_midnight = ends[0] % _SECONDS_PER_DAY
            one_day = ends[-1] - ends[0] + since_midnight == _SECONDS_PER_DAY and np.ptp(steps) > 0
            banded = one_day or (len(steps) == 1 and since_midnight + steps[0] == _SECONDS_PER_DAY)
            first = since_midnight if banded and since_midnight else steps[0]
            lengths[rows] = np.append(first, steps)[which] / _SECONDS_PER_DAY
    return lengths
