"""A time that is spread over columns: year, month and day, or a date and its hour."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plant.data.dates import HOUR_RANGE, assemble, month_number, parse_clock, parse_dates
from plant.data.sheet import Cells, Sheet, by_value, plain_number, share, words
from plant.data.zones import RULES
from plant.description.data_files import Reading
from plant.errors import InputError
from plant.maths import Array

CLOCK = rf"\d+:\d\d|\d\d?h\d\d$|{HOUR_RANGE}"

_PARTS = {
    "year": "year yr yyyy yy jahr jaar annee an ano anno ar aar rok vuosi",
    "day of the year": "doy yday jday julian",
    "month": "month mon mo mm monat maand mois mes mese manad maned miesiac kuukausi",
    "day": "day dy dd tag dag jour dia giorno dzien paiva",
    "hour": "hour hours hr hh he stunde std uur heure hora ora time timme godzina tunti",
    "minute": "minute minutes min mi mn minuut minuto minut minuta",
    "second": "second seconds sec ss sekunde seconde segundo",
    "period": "period periode periodo interval intervall sp ptu isp quarter viertelstunde",
    "clock": "zeit uhrzeit tijd hhmm klokkeslett",
}
_PART_OF = {word: part for part, names in _PARTS.items() for word in names.split()}
_BESIDE = r"of|the|no|nr|number|local|utc|gmt|[a-z]{1,2}[sde]t|end\w*|start\w*|begin\w*|delivery|"
_BESIDE += r"settlement|trading|trade|opr|operating|sample|calendar|h|d"
_ENDS = re.compile(
    r"end|ends|ending|ended|ende|he|to|until|till|bis|fin|fine|hasta|tot|slutt?|stop"
)
_ENDS_JOINED = re.compile(
    r"(end|eind|slutt?)(time|date|zeit|datum|tijd|tid)|\w{4,}(ending|ende|end)"
)
_STARTS = re.compile(r"start\w*|begin\w*|from|von|van|debut|desde|inicio|inizio|fra|weekend")
_PERIODS_OF_A_DAY = (24, 48, 96, 144, 288)


@dataclass(frozen=True)
class TimeOfDay:
    """Days since midnight, from `columns`; `starts` if they plainly begin their intervals."""

    columns: list[int]
    days: Array
    labels: Cells | None = None
    starts: bool = False


def says_end(name: str) -> bool:
    """Whether a heading says that its times end their intervals, as `HourEnding` does."""
    said = words(name)
    ends = any(_ENDS.fullmatch(word) or _ENDS_JOINED.fullmatch(word) for word in said)
    return ends and not any(map(_STARTS.fullmatch, said))


def part_named(name: str) -> str | None:
    """The part of a date or time that a heading names, such as "hour" for `Delivery Hour`."""
    said = [re.sub(r"(?<=hour)ending$", "", word) for word in words(name)]
    parts = [
        _PART_OF.get(word) for word in said if word in _PART_OF or not re.fullmatch(_BESIDE, word)
    ]
    if parts == ["day", "year"]:
        return "day of the year"
    # `Hour of day` is an hour, and `Time period` a period; `Run hours` is neither.
    return None if not parts or None in parts else "period" if "period" in parts else parts[0]


def _values(cells: Cells) -> Array:
    return by_value(cells, lambda text: plain_number(re.sub(r"(?i)^he? ?| ?h$", "", text)))


def _within(values: Array, low: float, high: float) -> bool:
    known = values[~np.isnan(values)]
    return 2 * len(known) > len(values) and bool(((known >= low) & (known <= high)).all())


def _whole(cells: Cells, low: int, high: int) -> bool:
    values = by_value(cells[:2000], month_number if high == 12 else plain_number)
    return _within(values, low, high) and not (values % 1 > 0).any()


def _are_calendar(sheet: Sheet, year: int, month: int, day: int) -> bool:
    for i, low, high in ((year, 1950, 2100), (month, 1, 12), (day, 1, 31)):
        if sheet.headings[i].unit or not _whole(sheet.columns[i], low, high):
            return False
    # With one row a month, the third column is a value.
    months = list(zip(*(sheet.columns[i][:2000].to_pylist() for i in (year, month)), strict=True))
    return len(set(months)) < len(months)


def calendar_columns(sheet: Sheet, stated: Sequence[int], by_values: bool) -> dict[str, int]:
    """The columns of the year, the month and the day, by their names or else `by_values`."""
    found: dict[str, int] = {}
    for i in stated or range(len(sheet.columns)):
        found.setdefault(part_named(sheet.headings[i].name) or "", i)
    found = {
        part: found[part] for part in ("year", "month", "day", "day of the year") if part in found
    }
    if {"year", "month", "day"} <= found.keys():
        return found
    order = list(stated or range(len(sheet.columns)))
    for trio in zip(order, order[1:], order[2:], strict=False) if by_values else ():
        for year, month, day in (trio, trio[::-1], (trio[2], trio[0], trio[1])):
            if _are_calendar(sheet, year, month, day):
                return {"year": year, "month": month, "day": day}
    if {"month", "day"} <= found.keys() and "year" not in found and not stated:
        remedy = "Add the year, or name a column of elapsed time with --time-column."
        raise InputError(sheet.origin, "it has columns for month and day, but no year", remedy)
    return found if "year" in found and len(found) > 1 else {}


def from_calendar(sheet: Sheet, parts: dict[str, int]) -> pd.DatetimeIndex:
    """Without a month the day counts through the year, and without a day it is the first."""
    given = {part: by_value(sheet.columns[i], month_number) for part, i in parts.items()}
    year, one = given["year"], np.ones(len(sheet.lines))
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    if "month" in given and ("day" in given or "day of the year" not in given):
        return pd.DatetimeIndex(assemble(year, given["month"], given.get("day", one), 0 * one))
    day = given.get("day of the year", given.get("day", one))
    day = np.where((day >= 1) & (day < 367), day - 1, np.nan)
    return pd.DatetimeIndex(assemble(year, one, one, 0 * one)) + as_duration(day)


def as_duration(days: Array) -> pd.TimedeltaIndex:
    """Days as durations, to the millisecond."""
    milliseconds = np.nan_to_num(np.round(days * 86_400_000)).astype("int64").astype("m8[ms]")
    return pd.TimedeltaIndex(np.where(np.isnan(days), np.timedelta64("NaT", "ms"), milliseconds))


def time_of_day(
    sheet: Sheet, dates: pd.DatetimeIndex, others: Sequence[int], reading: Reading, sure: bool
) -> TimeOfDay | None:
    """What the `others` columns add to `dates` at midnight. If `sure`, they are meant to."""
    clocks = [i for i in others if share(sheet.columns[i], CLOCK) > 0.5]
    if not (sure or dates.has_duplicates):  # in a daily file, `3-4` is more likely a result
        clocks = [i for i in clocks if ":" in "".join(sheet.columns[i][:50].to_pylist())]
    for i in sorted(clocks, key=lambda i: says_end(sheet.headings[i].name))[:1]:
        cells = sheet.columns[i]
        days, labels = parse_clock(cells)
        days = np.where(pc.equal(cells, "").to_numpy(zero_copy_only=False), 0, days)
        return TimeOfDay([i], np.where(days <= 1, days, np.nan), labels, is_interval(cells))
    for i in others:
        if (found := _from_stamps(sheet, dates, i, reading)) is not None:
            return found
    parts: dict[str, int] = {}
    for i in others:
        part = part_named(sheet.headings[i].name)
        # `MM` after the hour is the minute.
        parts.setdefault("minute" if part == "month" and "hour" in parts else part or "", i)
    if sure and reading.time_column and not parts.keys() & {"hour", "clock", "period"}:
        parts = dict(zip(("hour", "minute", "second"), others, strict=False))
    if not (sure or dates.has_duplicates):
        return None
    return _from_numbers(sheet, dates, parts, reading) or _from_count(sheet, dates, others, reading)


def is_interval(cells: Cells) -> bool:
    """Whether cells give both ends, as `06:00 - 12:00` does."""
    return share(cells, rf"{HOUR_RANGE}|.*\d:\d\d.*(?: - | to |\u2013)|\d\d?:\d\d-\d\d?:") > 0.5


def _from_stamps(
    sheet: Sheet, dates: pd.DatetimeIndex, at: int, reading: Reading
) -> TimeOfDay | None:
    """A workbook may show only the hours of a whole time stamp, or of one with a dummy date."""
    if pa.types.is_timestamp((cells := sheet.columns[at]).type):
        stamps = pd.DatetimeIndex(cells.to_pandas())
    elif share(cells) > 0.5 and share(cells, r".*\d:\d\d"):
        cells = pc.replace_substring_regex(cells, r"^1899-12-3[01]", "1900-01-01")
        stamps = parse_dates(cells, reading.date_order, lambda row: sheet.place(row, at)).wall
    else:
        return None
    if stamps.tz is not None:
        return None
    days = np.asarray((stamps - dates) / pd.Timedelta(days=1))
    clock = np.asarray((stamps - stamps.normalize()) / pd.Timedelta(days=1))
    if not (clock > 0).any():
        return None
    # A shift's last hours carry the date on which it began.
    if _within(days, 0, 1.5) and np.nanmin(days) < 1:
        return TimeOfDay([at], days)
    named = part_named(sheet.headings[at].name) in ("hour", "clock")
    if stamps.normalize().nunique() == 1 and (named or dates.has_duplicates):
        return TimeOfDay([at], clock)
    return TimeOfDay([at], clock) if named else None


def _from_numbers(
    sheet: Sheet, dates: pd.DatetimeIndex, parts: dict[str, int], reading: Reading
) -> TimeOfDay | None:
    given = {part: _values(sheet.columns[i]) for part, i in parts.items() if part}
    if (at := parts.get("hour", parts.get("clock"))) is None:
        at, counts = parts.get("period"), given.get("period")
        if at is None or counts is None or not _within(counts, 0, 300):
            return None
        return _from_periods(sheet, dates, at, counts, reading)
    hours = given.get("hour", given.get("clock", np.empty(0)))
    whole, is_clock = (
        not (hours % 1 > 0).any(),
        "hour" not in parts or words(sheet.name(at)) == ["time"],
    )
    if is_clock and not whole and _within(hours, 0, 1):
        return TimeOfDay([at], np.round(hours * 86400) / 86400)
    if is_clock and share(sheet.columns[at], r"\d\d?\.[0-5]\d$") == 1:
        return TimeOfDay([at], parse_clock(sheet.columns[at])[0])
    if not _within(hours, 0, 25):
        as_hhmm = whole and _within(hours, 0, 2400) and _within(hours % 100, 0, 59)
        return TimeOfDay([at], (hours // 100 + hours % 100 / 60) / 24) if as_hhmm else None
    columns, within = [at], np.zeros(len(hours))
    for part, per_hour in (("minute", 60), ("second", 3600)):
        if part in given and _within(given[part], 0, 60) and (part == "minute" or len(columns) > 1):
            columns, within = [*columns, parts[part]], within + given[part] / per_hour
    if len(columns) == 1 and "period" in given and _within(given["period"], 1, 12):
        columns.append(parts["period"])
        within = (given["period"] - 1) / np.nanmax(given["period"])
    elif len(columns) > 1:
        return TimeOfDay(columns, (hours + within) / 24)
    hourly = whole and (np.diff(np.unique(hours)) == 1).any() and np.nanmin(hours) > 0
    ends = says_end(sheet.name(at)) or np.nanmax(hours) >= 24 or _is_whole_day(hours, 24)
    if hourly and (reading.stamp == "end" or (reading.stamp is None and ends)):
        counted = _counted(sheet, dates, at, hours, 24, reading)
        return TimeOfDay(columns, counted + within / 24, starts=True)
    if reading.stamp is None and np.nanmin(hours) == 1 and not ends:
        sheet.warnings.append(
            f"hour 1 in column {sheet.name(at)} was taken as 01:00. If it is the day's first hour, "
            f"give {sheet.option('--stamp', 'end')}."
        )
    return TimeOfDay(columns, (hours + within) / 24)


def _is_whole_day(counts: Array, per_day: int) -> bool:
    """Whether the counts fill a day from 1, even a day that is an hour short."""
    return set(range(1, per_day - per_day // 24 + 1)) <= set(np.unique(counts))


def _from_count(
    sheet: Sheet, dates: pd.DatetimeIndex, others: Sequence[int], reading: Reading
) -> TimeOfDay | None:
    """A column of any name that numbers the hours or quarter hours of each day."""
    for i in (i for i in others if _whole(sheet.columns[i], 0, 300)):
        counts = _values(sheet.columns[i])
        top = np.nanmax(counts) + (np.nanmin(counts) == 0)
        full = any(abs(top - n) <= n / 24 and _is_whole_day(counts, n) for n in _PERIODS_OF_A_DAY)
        steps = np.diff(counts)
        if full and np.mean(abs(steps[steps != 0]) == 1) > 0.9:
            return _from_periods(sheet, dates, i, counts, reading)
    return None


def _from_periods(
    sheet: Sheet, dates: pd.DatetimeIndex, at: int, counts: Array, reading: Reading
) -> TimeOfDay:
    counts = counts + (np.nanmin(counts) == 0)
    top = np.nanmax(counts)
    if (per_day := next((n for n in _PERIODS_OF_A_DAY if abs(top - n) <= n / 24), None)) is None:
        cause = f"its periods run to {top:g}, which does not tell how long each is"
        remedy = "Export whole days, or name the columns of the time with --time-column."
        raise InputError(f"{sheet.origin}, column {sheet.name(at)}", cause, remedy)
    return TimeOfDay([at], _counted(sheet, dates, at, counts, per_day, reading), starts=True)


def _counted(
    sheet: Sheet, dates: pd.DatetimeIndex, at: int, counts: Array, per_day: int, reading: Reading
) -> Array:
    """The clock, in days, at the start of periods that are numbered from 1."""
    if reading.stamp is None:
        sheet.warnings.append(
            f"column {sheet.name(at)} was taken to number the periods of a day, "
            f"so that the first lasts from 00:00 for {1440 // per_day} minutes."
        )
    days = (counts - 1) / per_day
    # On a day of 23 or 25 hours the count runs on, while the clock jumps.
    for day, top in pd.Series(counts).groupby(dates).max().items():
        if abs(top - per_day) != per_day / 24:
            continue
        for zone in [reading.timezone] if reading.timezone else RULES:
            midnight, following = (
                (pd.Timestamp(str(day)) + pd.Timedelta(days=n)).tz_localize(
                    zone, True, "shift_forward"
                )
                for n in (0, 1)
            )
            if round((following - midnight) / pd.Timedelta(days=1) * per_day) == top:
                rows = np.asarray(dates == day)
                wall = (midnight + as_duration(days[rows])).tz_localize(None)
                days[rows] = (wall - dates[rows]) / pd.Timedelta(days=1)
                break
    return days
