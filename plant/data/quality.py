"""What is wrong with a measured series: gaps, a frozen sensor, drop-outs."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from plant.data.resampling import Series
from plant.data.signals import quantity_of
from plant.maths import Array
from plant.quantities import MINUTES_PER_DAY

Mask: TypeAlias = NDArray[np.bool_]

_SENSED = ("flow", "do", "nh4", "no3", "tss")
_SHORTEST_GAP = 0.5  # days: any shorter, and a straight line is a fair guess
_GAP_STEPS = 8
_SHORTEST_FREEZE = 0.25
_FREEZE_SAMPLES = 12
_LONGEST_DROPOUT = 3  # samples, or any number within five minutes


def find_gaps(days: Array) -> list[tuple[float, float]]:
    """The stretches without a value that are long, also against the series' usual step."""
    steps = np.diff(days)
    if not len(steps):
        return []
    usual = np.median(steps[steps > 0]) if steps.any() else 0.0
    # A laboratory's weekly sample is not a gap, and a daily flow is missed after three days.
    longest = max(
        _SHORTEST_GAP, min(_GAP_STEPS * usual, 3 * usual + 0.5) if usual < 2 else _GAP_STEPS * usual
    )
    return [(float(days[i]), float(days[i + 1])) for i in np.flatnonzero(steps > longest + 1e-6)]


def _runs(same_as_before: Mask) -> tuple[NDArray[Any], NDArray[Any]]:
    """The first position and the length of each run."""
    starts = np.flatnonzero(np.concatenate([[True], ~same_as_before]))
    return starts, np.diff(starts, append=len(same_as_before) + 1)


def find_frozen(days: Array, values: Array) -> Mask:
    """Repeats of one value for hours, in a series that otherwise moves. Zero may be the truth."""
    if len(values) < 2:
        return np.zeros(len(values), dtype=bool)
    starts, lengths = _runs(np.diff(values) == 0)
    lasting = days[starts + lengths - 1] - days[starts] >= _SHORTEST_FREEZE
    unusual = lengths >= max(_FREEZE_SAMPLES, 20 * np.median(lengths))
    frozen = np.repeat(lasting & unusual & (values[starts] != 0), lengths)
    frozen[starts] = False
    return frozen


def find_dropouts(days: Array, values: Array) -> Mask:
    """Brief falls to zero from well above it, in a series that is seldom there."""
    zero = values == 0
    if not 0 < zero.sum() <= 0.05 * len(values):
        return np.zeros(len(values), dtype=bool)
    starts, lengths = _runs(zero[1:] == zero[:-1])
    ends, usual = starts + lengths - 1, np.median(abs(values))
    around = np.minimum(
        values[np.maximum(starts - 1, 0)], values[np.minimum(ends + 1, len(values) - 1)]
    )
    brief = (lengths <= _LONGEST_DROPOUT) | (days[ends] - days[starts] <= 5 / MINUTES_PER_DAY)
    return np.repeat(zero[starts] & brief & (around > 0.3 * usual), lengths)


def drop_faults(
    days: Array, values: Array, signal: str, modelled: bool
) -> tuple[Series, dict[str, int]]:
    """A signal's valid values by day, and how many were left out for each reason."""
    quantity, (place, _, name) = quantity_of(signal), signal.rpartition(".")
    days, values = days[~np.isnan(values)], values[~np.isnan(values)]
    # A sensor near zero reads a little under it, and to drop only those readings would bias it.
    noise = 0.0 if modelled or place == "influent" or name not in ("do", "nh4", "no3") else 1.0
    wrong = {"dropped as impossible": (values < -noise) | (values > quantity.highest)}
    if name in _SENSED and not modelled and place not in ("return", "waste", "recycle"):
        wrong["dropped as frozen"] = find_frozen(days, values)
        wrong["dropped as drop-outs to zero"] = find_dropouts(days, values)
    keep = ~np.any(list(wrong.values()), axis=0)
    series, counts = (
        pd.Series(values[keep], days[keep]),
        {k: int(v.sum()) for k, v in wrong.items()},
    )
    if series.index.has_duplicates:
        counts["averaged with another of the same time"] = int(series.index.duplicated().sum())
        series = series.groupby(level=0).mean()
    return series, counts


def describe_gaps(gaps: list[tuple[float, float]]) -> str:
    """Their number and length."""
    lengths = [end - start for start, end in gaps]
    many = (
        f"{len(gaps)} long gaps, {sum(lengths):.3g} days in all, the longest"
        if len(gaps) > 1
        else "a gap of"
    )
    return f"{many} {max(lengths):.3g} days from day {gaps[int(np.argmax(lengths))][0]:.1f}"
