"""A permit's rules, judged on daily composite samples as a laboratory takes them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from costs.calendar import LEAST_OF_A_YEAR
from costs.formulas import Signals
from costs.model import CostModel
from plant.description.duties import ALL_MONTHS, PermitRule
from plant.description.plant import Plant
from plant.description.tables import own_limit
from plant.maths import Array, Value
from plant.quantities import DAYS_PER_YEAR, SAMPLES_PER_DAY

# The period of each mean, and the daily samples that it needs to be judged.
_MEANS = {"daily_mean": ("D", 1), "weekly_mean": ("W", 5), "monthly_mean": ("M", 20)}
_USUAL_LIMITS = {"nh4": 4.0, "tn": 18.0}


def concentration(signals: Signals, pollutant: str) -> Value:
    """In the effluent, in g/m3."""
    parts = ("nh4", "no3") if pollutant == "tin" else (pollutant,)
    return sum(signals[f"effluent.{part}"] for part in parts)


def limit_to_aim_at(plant: Plant, model: CostModel, pollutant: str) -> float:
    """The lowest limit on `nh4` or `tn`, for whatever needs one; BSM1's if there is none."""
    permitted = own_limit(plant, pollutant) if plant.permit else math.inf
    lowest = min(permitted, model.limits.get(pollutant, math.inf))
    return lowest if lowest < math.inf else _USUAL_LIMITS[pollutant]


def daily_composites(values: Array, flow: Array, clock: pd.DatetimeIndex) -> "pd.Series[float]":
    """Flow-weighted means of the days of which more than half is known, or else of all days."""
    days, day = np.unique(clock.to_numpy().astype("datetime64[D]"), return_inverse=True)
    means = pd.Series(np.bincount(day, values * flow), pd.DatetimeIndex(days))
    means /= np.bincount(day, flow)
    whole = np.bincount(day) > SAMPLES_PER_DAY / 2
    return means[whole] if whole.any() else means


def judge(
    rule: PermitRule, samples: Mapping[str, Array], clock: pd.DatetimeIndex, dated: bool
) -> dict[str, Any]:
    """The rule with its `worst` value and `margin`, whether it is `met`, and its values `by_month`.

    `met` is None if the period is too short, or its season is not known. `worst` is then the same
    statistic of what there is, or None if the rule never applies.
    """
    applies = clock.month.isin(rule.months if dated else ALL_MONTHS)
    found = rule.model_dump(mode="json") | {"worst": None, "margin": None, "met": None}
    if not applies.any():
        return found | {"by_month": [None] * 12}
    values, clock = concentration(samples, rule.pollutant)[applies], clock[applies]
    daily = daily_composites(values, samples["effluent.flow"][applies], clock)
    days, enough = pd.DatetimeIndex(daily.index), len(values) > SAMPLES_PER_DAY / 2
    if rule.statistic == "max":
        monthly = pd.Series(values).groupby(clock.month).max()
        worst, enough = monthly.max(), True
    elif rule.statistic in _MEANS:
        period, least = _MEANS[rule.statistic]
        means, whole = _whole_periods(daily, period, least)
        middles = pd.PeriodIndex(means.index).start_time + pd.Timedelta(days=3 * (period == "W"))
        monthly = means.groupby(middles.month).max()
        worst, enough = monthly.max(), enough and whole
    elif rule.statistic == "annual_mean":
        least_days = len(rule.months) / 12 * LEAST_OF_A_YEAR
        means, whole = _whole_periods(daily, "Y", least_days)
        monthly = daily.groupby(days.month).mean()
        # Twelve months in a row are a year too, wherever they start.
        worst, enough = means.max() if whole else daily.mean(), len(daily) >= least_days
    else:
        share = float(rule.statistic[1:]) / 100
        monthly, worst = daily.groupby(days.month).quantile(share), daily.quantile(share)
        enough = len(daily) >= min(round(1 / (1 - share)), DAYS_PER_YEAR)
    known = enough and (dated or len(rule.months) == 12)
    return found | {
        "worst": float(worst),
        "margin": float(rule.limit - worst),
        "met": bool(worst <= rule.limit) if known else None,
        "by_month": [float(monthly[m]) if m in monthly.index else None for m in ALL_MONTHS],
    }


def _whole_periods(
    daily: "pd.Series[float]", period: str, least: float
) -> tuple["pd.Series[float]", bool]:
    """The means of the periods with that many days, if there are any, or else of the longest."""
    groups = daily.groupby(pd.DatetimeIndex(daily.index).to_period(period))
    means, counts = groups.mean(), groups.count()
    return means[counts >= min(least, counts.max())], bool(np.any(counts >= least))
