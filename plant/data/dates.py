"""Cells as dates, in the usual spellings."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from plant.data.sheet import MONTHS, Cells, by_value, share
from plant.errors import InputError
from plant.maths import Array

_CLOCK = (
    r"(?P<hour>\d{1,4})[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[AaPp]\.?[Mm]\.?)?"
)
_ZONE = (
    r"(?P<zone>[(\[]?(?:Z|UTC|[A-Z]{2,3}T|MES?Z|(?:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?"
    r"|[-+]\d\d(?::?\d\d)?)[)\]]?)"
)
HOUR_RANGE = r"\d\d? ?h?\s*(?:-|\u2013|to)\s*\d\d?(?: ?[^\W\d]+)?$"
_REST = r"(?: ?(?:-|–|to) ?\d.*)?$"  # noqa: RUF001 (an interval counts from its start)
_DATE = (
    r"^(?:\pL+[.,]* )??(?P<a>\d{1,4}|\pL{3,})[-./ ]+(?P<b>\d{1,2}|\pL{3,})[-./, ]+(?P<c>\d{1,4})\.?"
    rf"(?:[T_, ]+{_CLOCK} ?{_ZONE}?)?{_REST}"
)
_COMPACT = r"^(\d{4})(\d\d)(\d\d)[T_ ]?"
_COMMON = r"\d\d?[- ]\w{3}[- ]\d{2,4}( \d\d?:\d\d(:\d\d)?( [AP]M)?)?$"  # spared the slow way below
# Each in turn brings a date with a month's name to the form `17 May 2023 08:00`.
_PUNCTUATION = (
    (r"(\d)(?:st|nd|rd|th|er)\b", r"\1"),
    (r",? (?:del?|of|at|um|om|à|kl\.?|-) (\pL|\d\d?:|\d{4})", r" \1"),
    (r"^((?:\pL+[.,]* )?\d{1,4})[^\pL\d]*(\pL{3,})[^\pL\d]*(\d{1,4})[:/-]?", r"\1 \2 \3 "),
    (r"^((?:\pL+[.,]* )?\pL{3,})[^\pL\d]*(\d\d?)[^\pL\d]+(\d{2,4})[:/-]?", r"\1 \2 \3 "),
    (r" +$| Uhr$", ""),
)


@dataclass(frozen=True)
class Dates:
    """Dates as the `wall` clock shows them, NaT for other cells, and the `order` of their parts.

    `labels` are what the cells say of their zone, such as `+02:00` or `CEST`.
    """

    wall: pd.DatetimeIndex
    order: str
    labels: Cells | None = None
    notes: tuple[str, ...] = ()


def _number(text: str) -> float:
    return float(text.replace(",", ".")) if text[:1].isdigit() else np.nan


def month_number(text: str) -> float:
    """A month from its name or number; NaN for other text."""
    named = (i for i, start in enumerate(MONTHS.split(), start=1) if re.match(start, text.lower()))
    return next(named, _number(text))


def _year(text: str) -> float:
    return {2: _number(text) + (2000 if _number(text) < 70 else 1900), 4: _number(text)}.get(
        len(text), np.nan
    )


def _seconds(parts: Cells) -> Array:
    hour, minute, second = (
        np.nan_to_num(by_value(pc.struct_field(parts, name), _number))
        for name in ("hour", "minute", "second")
    )
    half = by_value(
        pc.struct_field(parts, "half"), lambda t: {"a": 0, "p": 12}.get(t[:1].lower(), np.nan)
    )
    hour = np.where(np.isnan(half), hour, hour % 12 + half)
    return np.where((minute < 60) & (second <= 60), 3600 * hour + 60 * minute + second, np.nan)


def parse_clock(cells: Cells) -> tuple[Array, Cells]:
    """Times of day, or hours and minutes elapsed, in days, and what each says of its zone.

    Other cells give NaN. A range of hours such as `06 - 12` counts from its start.
    """
    if share(cells, HOUR_RANGE) > 0.5:
        cells = pc.replace_substring_regex(cells, r"^(\d\d?)[^\d:].*", r"\1:00")
    parts = pc.extract_regex(cells, f"^{_CLOCK} ?{_ZONE}?(?: Uhr)?{_REST}")
    valid = parts.is_valid().to_numpy(zero_copy_only=False)
    return np.where(valid, _seconds(parts) / 86400, np.nan), pc.struct_field(parts, "zone")


def _in_one_spelling(cells: Cells) -> Cells:
    if share(cells, r"\d{8}") > 0.5:
        cells = pc.replace_substring_regex(cells, _COMPACT, r"\1-\2-\3 ")
        cells = pc.replace_substring_regex(cells, r" (\d\d)(\d\d)(\d\d)", r" \1:\2:\3")
        cells = pc.replace_substring_regex(cells, r" (\d\d)(\d\d)", r" \1:\2")
        cells = pc.replace_substring_regex(cells, r" (\d\d)$", r" \1:00")
        return pc.utf8_rtrim_whitespace(cells)
    if share(cells, r"[\W\d_]{0,8}[^\W\d_]{2}") and share(cells, _COMMON) < 1:
        for pattern, replacement in _PUNCTUATION:
            cells = pc.replace_substring_regex(cells, pattern, replacement)
    return cells


def parse_dates(cells: Cells, order: str | None, place: Callable[[int], str]) -> Dates:
    """The dates in the cells. `order` is that of day, month and year, if the user gave it."""
    parts = pc.extract_regex(spelt := _in_one_spelling(cells), _DATE)
    seconds, fields = _seconds(parts), [pc.struct_field(parts, name) for name in "abc"]

    def read(candidate: str) -> Array:
        year, month, day = (fields[candidate.index(part)] for part in "ymd")
        return assemble(
            by_value(year, _year), by_value(month, month_number), by_value(day, _number), seconds
        )

    # What starts with a whole year has one meaning, even among other spellings, as in a workbook
    # whose cells are partly dates and partly text.
    plain, year_first = read("ymd"), by_value(fields[0], lambda t: t.isdigit() and len(t) == 4) > 0
    others = spelt.filter(~year_first & parts.is_valid().to_numpy(zero_copy_only=False))[:50]
    if not len(others):
        return Dates(pd.DatetimeIndex(plain), "ymd", pc.struct_field(parts, "zone"))
    # By custom, dates with points start with the day, and a short year leads only with dashes.
    usual = {
        "ymd": share(others, r"\d\d-\d\d-\d\d\b") > 0,
        "dmy": True,
        "mdy": not share(others, r"\d\d?\.\d\d?\."),
    }
    readings = {
        name: np.where(year_first, plain, read(name))
        for name in usual
        if usual[name] or name == order
    }
    misses = {name: int(np.isnat(dates[~year_first]).sum()) for name, dates in readings.items()}
    best = [name for name in readings if misses[name] == min(misses.values())]
    # An order that was given holds for every file that it can fit at all.
    fitting = order and misses[order] < np.count_nonzero(~year_first)
    chosen = order if order and fitting else best[0]
    if chosen != order:
        for other in best[1:]:
            differ = readings[other].view("i8") != readings[chosen].view("i8")
            for row in np.flatnonzero(differ)[:1]:
                cause = f"in '{cells[row]}' the day or the month may come first"
                options = " or ".join(f"--date-order {name}" for name in best)
                raise InputError(place(row), cause, f"Give {options}.")
    dates, notes = readings[chosen], []
    if year_first.any() and _were_swapped(
        dates, mended := np.where(year_first, read("ydm"), dates)
    ):
        dates = mended
        notes.append(
            f"in {year_first.sum():,} dates a spreadsheet seems to have exchanged day and month, "
            "since only the other way round are they in order with the rest. They were read so."
        )
    return Dates(pd.DatetimeIndex(dates), chosen, pc.struct_field(parts, "zone"), tuple(notes))


def _were_swapped(dates: Array, mended: Array) -> bool:
    """A spreadsheet set to the other order misreads days up to 12, and leaves others as text."""
    known = ~np.isnat(dates)
    if np.isnat(mended[known]).any():
        return False
    steps, mended_steps = (np.diff(x[known].view("i8")) for x in (dates, mended))
    in_order = (mended_steps >= 0).all() or (mended_steps <= 0).all()
    return bool(in_order and (steps < 0).any() and (steps > 0).any())


def assemble(year: Array, month: Array, day: Array, seconds: Array) -> Array:
    """Dates from their parts; NaT where the calendar has no such day."""
    valid = (
        (year >= 1900)
        & (year < 2200)
        & (month >= 1)
        & (month <= 12)
        & (day >= 1)
        & (seconds <= 86400)
    )
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype("int64").astype("M8[M]")
    days = months.astype("M8[D]") + np.where(valid, day - 1, 0).astype("int64").astype("m8[D]")
    valid &= days.astype("M8[M]") == months
    milliseconds = np.where(valid, np.round(1000 * seconds), 0).astype("int64").astype("m8[ms]")
    return np.where(valid, days + milliseconds, np.datetime64("NaT", "ms"))
