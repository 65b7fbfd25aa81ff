"""An electricity price that changes over time: bands of the week, or a series from a file."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from plant.errors import InputError, suggest
from plant.instruments import MINUTES_PER_DAY
from plant.maths import Array
from plant.schema import EntryError, Table, in_unit
from plant.tables import CLOCK, Column, TextTable, read_table


def _clock(given: object) -> str:
    match = CLOCK.fullmatch(str(given))
    if match is None or 60 * int(match[1]) + int(match[2]) > MINUTES_PER_DAY:
        raise EntryError((), f"'{given}' is no time of day", 'Write it as "07:30".')
    return f"{match[1]}:{match[2]}"


_Clock = Annotated[str, BeforeValidator(_clock)]
_PER_KWH = {"kwh": 1.0, "mwh": 1e-3}
_SMALL_COINS = ("c", "ct", "cent", "cents", "p", "rp", "øre", "ore", "öre")
_DAYS_PER = {"day": 1.0, "d": 1.0, "hour": 1 / 24, "h": 1 / 24, "minute": 1 / MINUTES_PER_DAY}
_FIRST_SERIAL = 20_000  # from here on, a number of days is a spreadsheet's date
_HALF_MINUTE = 0.5 / MINUTES_PER_DAY
_PUBLISHED_AT = 13 / 24


class Band(Table):
    """A price per kWh between two times of day; past midnight if `to` is the earlier."""

    start: _Clock = Field("0:00", alias="from")
    to: _Clock = "24:00"
    days: Literal["all", "weekdays", "weekends"] = "all"
    price: Annotated[float, in_unit("")]


class Tariff(Table):
    """Prices per kWh, each from its time in days until the next; they repeat after `period`.

    `midnight` is a time at which a day begins. A `day_ahead` price becomes known at 13:00 on
    the day before.
    """

    name: str
    times: tuple[float, ...]
    prices: tuple[float, ...]
    period: float
    day_ahead: bool = False
    midnight: float = 0.0

    def at(self, days: Array) -> Array:
        """The prices at those times."""
        within = (days + _HALF_MINUTE - self.times[0]) % self.period + self.times[0]
        return np.asarray(self.prices)[np.searchsorted(self.times, within, "right") - 1]

    def expected(self, now: float, days: Array) -> Array:
        """The prices as far as they are known `now`, and beyond that the last known day's."""
        if not self.day_ahead:
            return self.at(days)
        known = self.midnight + np.floor(now - self.midnight + 1 - _PUBLISHED_AT) + 1
        return self.at(np.where(days < known, days, known - 1 + (days - known) % 1))


def weekly_tariff(bands: Sequence[Band], otherwise: float, start: pd.Timestamp | None) -> Tariff:
    """A week of bands, later ones on top. Time zero is `start`, or else Monday 0:00."""
    day, minute = np.divmod(np.arange(7 * MINUTES_PER_DAY), MINUTES_PER_DAY)
    prices = np.full(len(day), otherwise)
    for band in bands:
        first, last = (60 * int(t[:-3]) + int(t[-2:]) for t in (band.start, band.to))
        after, before = minute >= first, minute < last
        days = {"all": day >= 0, "weekdays": day < 5, "weekends": day >= 5}[band.days]
        prices[days & (after & before if first < last else after | before)] = band.price
    if start is not None:
        prices = np.roll(prices, -(start.day_of_week * 24 + start.hour) * 60 - start.minute)
    changes = np.flatnonzero(np.diff(prices, prepend=np.nan))
    times = tuple(changes / MINUTES_PER_DAY)
    return Tariff(name="time-of-use bands", times=times, prices=tuple(prices[changes]), period=7)


def read_tariff(
    path: str | os.PathLike[str],
    days: tuple[float, float],
    column: str | None = None,
    start: pd.Timestamp | None = None,
) -> Tariff:
    """Read the prices for a run that lasts from `days[0]` to `days[1]`.

    Time zero is the date `start`, or else the file's first row. A file of up to a week repeats.
    """
    table = read_table(Path(path))
    chosen = _price_column(table, column)
    # A market's export has an empty row for the hour that the clocks skip.
    table, chosen = table.without_rows(chosen, ("", "-", "N/A", "n/e"))
    prices = table.numbers(chosen) * _to_per_kwh(table, chosen)
    times, clock = _elapsed_days(table, start)
    steps = np.diff(times)
    for row in np.flatnonzero(steps <= 0)[:1]:
        place = table.place(row + 1, table.columns[0])
        raise InputError(
            place, "time runs backwards or stands still here", "Sort the rows by time."
        )
    end = times[-1] + (steps[-1] if len(steps) else 1)
    period = float(np.floor(end - times[0] + 1e-3))
    repeats = 1 <= period <= 7 and end - times[0] < period + 1e-3
    if CLOCK.match(table.columns[0].cells[0]):
        repeats, period = True, 1.0
    if not repeats:
        if times[0] > _HALF_MINUTE or end < days[1] - _HALF_MINUTE:
            cause = f"the prices cover days {times[0]:g} to {end:g} of a run to day {days[1]:g}"
            remedy = (
                "Give prices for the whole influent, one day or one week, or change --tariff-start."
            )
            raise InputError(str(path), cause, remedy)
        # Keep what the run and its last plans need. A warm-up before the file takes later days.
        first = max(0, int(np.searchsorted(times, days[0] + _HALF_MINUTE, "right")) - 1)
        period = min(np.ceil(days[1] + 2 - times[first]), np.ceil(end - times[first] - 1e-3))
        keep = slice(first, int(np.searchsorted(times, times[first] + period - _HALF_MINUTE)))
        times, prices = times[keep], prices[keep]
    gaps = np.diff(times)
    if len(gaps) and not repeats and gaps.max() > max(1.01, 3 * np.median(gaps)):
        cause = f"{gaps.max():.1f} days of prices are missing from day {times[gaps.argmax()]:.1f}"
        raise InputError(str(path), cause, "Fill them in, or change --tariff-start.")
    name = (
        Path(path).name
        + (f" in {chosen.unit}" if chosen.unit else "")
        + ("" if start is None else f" from {start:%Y-%m-%d}")
    )
    return Tariff(
        name=name,
        times=tuple(times),
        prices=tuple(prices),
        period=period,
        day_ahead=not repeats,
        midnight=-clock,
    )


def _price_column(table: TextTable, wanted: str | None) -> Column:
    numeric = [column for column in table.columns[1:] if table.is_numeric(column)]
    if wanted:
        exact = [column for column in numeric if column.name == wanted]
        found = exact or [column for column in numeric if wanted.lower() in column.name.lower()]
    else:
        found = numeric
    if len(found) == 1:
        return found[0]
    if not numeric:
        raise InputError(str(table.path), "there is no column of prices", "Give time, then price.")
    cause = (
        f"{len(found)} columns match '{wanted}'" if wanted else f"{len(found)} columns hold prices"
    )
    names = suggest(wanted or "", (column.name for column in numeric))
    raise InputError(str(table.path), cause, f"Name one with --tariff-column. {names}")


def _to_per_kwh(table: TextTable, column: Column) -> float:
    place = f"{table.path}, column {column.name or 2}"
    remedy = "Name the unit in the header, such as `price [EUR/MWh]` or `price [EUR/kWh]`."
    money, _, energy = column.unit.lower().replace(" ", "").rpartition("/")
    if not column.unit:
        if (typical := np.median(abs(table.numbers(column)))) > 5:
            raise InputError(place, f"{typical:g} is unlikely to be a price per kWh", remedy)
        return 1.0
    if energy not in _PER_KWH:
        raise InputError(place, f"'{column.unit}' is no price per kWh or MWh", remedy)
    return _PER_KWH[energy] * (0.01 if money in _SMALL_COINS else 1.0)


def _undated_days(table: TextTable, column: Column) -> Array:
    """Times of day, or numbers in the unit that the header gives or is."""
    table = replace(table, columns=[column])
    if all(clocks := [CLOCK.fullmatch(cell) for cell in column.cells]):
        return np.array([60 * int(c[1]) + int(c[2]) for c in clocks if c]) / MINUTES_PER_DAY
    if column.unit:
        return table.in_unit(column, "d")
    values, unit = table.numbers(column), column.name.lower().removesuffix("s")
    if unit not in _DAYS_PER and (np.diff(values) >= 1).all() and len(values) > 1:
        cause = "these times may be hours or days"
        raise InputError(table.place(0, column), cause, "Name the column `time [h]` or `time [d]`.")
    return values * _DAYS_PER.get(unit, 1.0)


def _elapsed_days(table: TextTable, start: pd.Timestamp | None) -> tuple[Array, float]:
    """Each row's time, and the time of day at time zero."""
    column = table.columns[0]
    beginnings = [re.split(r"\s+-\s+", cell)[0] for cell in column.cells]
    starts = replace(column, cells=beginnings)
    dates = replace(table, columns=[starts]).dates(starts)
    if dates is None:
        days = _undated_days(table, starts)
        if days[0] < _FIRST_SERIAL:
            return days, 0.0
        dates = pd.to_datetime(days, unit="D", origin="1899-12-30").round("min")
    if dates.tz is not None:
        start = start if start is None or start.tz else start.tz_localize("UTC")
    elif start is not None:
        start = start.tz_localize(None)
    start = dates[0] if start is None else start
    hours = np.asarray((dates - start) / pd.Timedelta(hours=1))
    steps = np.diff(hours)
    # Local time jumps by an hour early on a Sunday, twice a year; the prices do not.
    jump = np.round(steps[1:] - steps[:-1], 6)
    night = (
        (dates.day_of_week[2:] == 6) & (dates.hour[2:] <= 4) & dates.month[2:].isin([3, 4, 10, 11])
    )
    changed = night & (abs(jump) == 1) & (steps[:-1] > 0) & (steps[:-1] <= 1) & (dates.tz is None)
    shift = np.concatenate([[0, 0], np.cumsum(np.where(changed, jump, 0))])
    zero = min(int(np.argmax(hours >= 0)), len(hours) - 1)
    return (hours - shift + shift[zero]) / 24, (start - start.normalize()) / pd.Timedelta(days=1)
