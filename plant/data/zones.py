"""Local time and its two clock changes a year."""

import re
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from plant.data.sheet import words

# One zone for each common rule of when the clocks change.
RULES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)
_HOUR = pd.Timedelta(hours=1)
# A zone's names in winter and in summer, and its hours east of UTC in winter.
_NAMES = (
    ("Europe/London", "wet", "west bst", 0),
    ("Europe/Berlin", "cet mez", "cest mesz", 1),
    ("Europe/Athens", "eet", "eest", 2),
    ("Asia/Tokyo", "jst", "", 9),
    ("Australia/Sydney", "aest", "aedt", 10),
    ("Pacific/Auckland", "nzst", "nzdt", 12),
    ("America/New_York", "est", "edt", -5),
    ("America/Chicago", "cst", "cdt", -6),
    ("America/Denver", "mst", "mdt", -7),
    ("America/Los_Angeles", "pst", "pdt", -8),
)
_OFFSET = re.compile(r"([-+\u2212]) ?(\d\d?)(?::?([0-5]\d))?(?!\d)")
_UTC = re.compile(r"(?i)(?<![a-z])(utc|gmt)|utc(?![a-z])|(?-i:UTC|GMT|Utc|Gmt)")


@dataclass(frozen=True)
class Zone:
    """A zone that a file names. Unless it is `sure`, winter time all year may be meant."""

    zone: tzinfo
    sure: bool = True


def hours_east(label: str) -> float:
    """The offset from UTC that a label such as `+02:00` or `CEST` means; NaN if it is unknown."""
    if match := _OFFSET.search(label):
        hours = (int(match[2]) + int(match[3] or 0) / 60) * (1 if match[1] == "+" else -1)
        return hours if abs(hours) <= 14 else np.nan
    name = label.strip("()[]").lower()
    for _, winter, summer, east in _NAMES:
        if name in (*winter.split(), *summer.split()):
            return east + (name in summer.split())
    return 0 if name in ("z", "utc", "gmt") else np.nan


def fixed(hours: float) -> tzinfo:
    """The clock that is always so many hours east of UTC."""
    return timezone(timedelta(hours=float(hours)))


def zone_named(text: str) -> Zone | None:
    """The zone that a heading names, as `StartUTC`, `Time (UTC+02:00)` and `MTU (CET/CEST)` do."""
    for name in re.findall(r"[A-Z][a-z]+/[A-Z][A-Za-z_]+", text):
        try:
            return Zone(ZoneInfo(name))
        except (KeyError, ValueError, OSError):
            continue  # such as Date/Time
    said = set(words(text))
    named = [
        (zone, bool(said & set(summer.split())))
        for zone, winter, summer, _ in _NAMES
        if said & {*winter.split(), *summer.split()}
    ]
    if named and named[0][1]:
        return Zone(ZoneInfo(named[0][0]))
    if mark := _UTC.search(text) or re.search(r"[(\[ ](?=[-+]\d\d:\d\d)", text):
        rest = text[mark.end() :].lstrip()
        if len(_OFFSET.findall(rest)) > 1:  # UTC+1/+2 is a local clock
            return Zone(ZoneInfo(named[0][0])) if named else None
        hours = hours_east(rest) if _OFFSET.match(rest) else 0
        return None if np.isnan(hours) else Zone(fixed(hours))
    return Zone(ZoneInfo(named[0][0]), sure=False) if named else None


def winter_offset(zone: tzinfo) -> float:
    """A zone's hours east of UTC outside summer time."""
    offsets = (pd.Timestamp(2024, month, 1).tz_localize(zone).utcoffset() for month in (1, 7))
    return min((offset or timedelta()) / timedelta(hours=1) for offset in offsets)


def may_change(wall: pd.DatetimeIndex) -> NDArray[np.bool_]:
    """Which times lie in a night in which clocks may change."""
    return np.asarray(
        (wall.day_of_week == 6) & (wall.hour < 6) & wall.month.isin([3, 4, 9, 10, 11])
    )


def localise(
    wall: pd.DatetimeIndex, zone: str | tzinfo, tags: NDArray[np.intp] | None = None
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
    sundays = may_change(wall)
    nights, labels = wall[sundays], None if tags is None else tags[sundays]
    if len(nights) < 2:
        return None
    distinct = nights.unique().sort_values()
    steps = np.diff(distinct.to_numpy())
    pairs = pd.DataFrame({"time": nights, "tag": 0 if labels is None else labels})
    for zone in RULES:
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
