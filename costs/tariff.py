"""An electricity price that changes over time, and one from bands of the week."""

import math
import re
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from plant.description.duties import ALL_MONTHS, Months
from plant.files.schema import EntryError, Table, in_unit
from plant.influent.series import NEW_YEAR
from plant.maths import Array
from plant.quantities import MINUTES_PER_DAY


def _clock(given: object) -> str:
    match = re.fullmatch(r"(\d\d?):([0-5]\d)(?::00)?", str(given))
    if match is None or 60 * int(match[1]) + int(match[2]) > MINUTES_PER_DAY:
        raise EntryError((), f"'{given}' is no time of day", 'Write it as "07:30".')
    return f"{match[1]}:{match[2]}"


_Clock = Annotated[str, BeforeValidator(_clock)]
HALF_MINUTE = 0.5 / MINUTES_PER_DAY
_PUBLISHED_AT = 13 / 24


class Band(Table):
    """A price per kWh between two times of day; past midnight if `to` is the earlier.

    Its `demand_charge` is per kW of each month's highest quarter of an hour within the band.
    """

    start: _Clock = Field("0:00", alias="from")
    to: _Clock = "24:00"
    days: Literal["all", "weekdays", "weekends"] = "all"
    price: Annotated[float, in_unit("")] | None = None
    months: Months = ALL_MONTHS
    demand_charge: Annotated[float, Field(ge=0), in_unit("")] = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.price is None and not self.demand_charge:
            raise EntryError(("price",), "'price' is missing", "Add it, or a `demand_charge`.")
        return self

    def covers(self, clock: pd.DatetimeIndex) -> NDArray[np.bool_]:
        """For each time, whether it lies in the band."""
        day, minute = clock.day_of_week.to_numpy(), (60 * clock.hour + clock.minute).to_numpy()
        first, last = (60 * int(t[:-3]) + int(t[-2:]) for t in (self.start, self.to))
        after, before = minute >= first, minute < last
        days = {"all": day >= 0, "weekdays": day < 5, "weekends": day >= 5}[self.days]
        hours = after & before if first < last else after | before
        return np.asarray(days & hours & clock.month.isin(self.months))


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
    warnings: tuple[str, ...] = ()

    def at(self, days: Array) -> Array:
        """The prices at those times."""
        within = (days + HALF_MINUTE - self.times[0]) % self.period + self.times[0]
        return np.asarray(self.prices)[np.searchsorted(self.times, within, "right") - 1]

    def expected(self, now: float, days: Array) -> Array:
        """The prices as far as they are known `now`, and beyond that the last known day's."""
        if not self.day_ahead:
            return self.at(days)
        known = self.midnight + np.floor(now - self.midnight + 1 - _PUBLISHED_AT) + 1
        return self.at(np.where(days < known, days, known - 1 + (days - known) % 1))


def weekly_tariff(
    bands: Sequence[Band], otherwise: float, start: pd.Timestamp | None, end: float = 7
) -> Tariff:
    """Bands, later ones on top. Time zero is `start`, or else Monday 0:00.

    They follow the months, and in a time zone its clock changes, up to day `end`.
    """
    start = NEW_YEAR if start is None else start
    seasonal = any(len(band.months) < 12 for band in bands)
    period = 7 * math.ceil((end + 2) / 7) if start.tz or seasonal else 7
    clock = start + pd.to_timedelta(np.arange(period * MINUTES_PER_DAY), unit="min")
    prices = np.full(len(clock), otherwise)
    for band in bands:
        if band.price is not None:
            prices[band.covers(clock)] = band.price
    changes = np.flatnonzero(np.diff(prices, prepend=np.nan))
    times, name = tuple(changes / MINUTES_PER_DAY), "time-of-use bands"
    return Tariff(name=name, times=times, prices=tuple(prices[changes]), period=period)
