"""The charge on each month's highest power."""

import numpy as np
import pandas as pd

from costs.model import CostModel
from plant.maths import Array


def has_demand_charge(model: CostModel) -> bool:
    """Whether a peak of power costs money."""
    return bool(model.demand_charge or any(band.demand_charge for band in model.bands))


def demand_rates(model: CostModel, clock: pd.DatetimeIndex) -> Array:
    """Per kW, the charges that a peak at each of those times would count for."""
    rates = np.full(len(clock), model.demand_charge)
    for band in model.bands:
        rates += band.demand_charge * band.covers(clock)
    return rates


def demand_cost(model: CostModel, power: Array, clock: pd.DatetimeIndex) -> Array:
    """Per day at each quarter of an hour, from the mean kW in each.

    A month's charge is spread evenly over its days, so that a part of a month pays its share.
    """
    months, charge = 12 * clock.year + clock.month, np.zeros(len(power))
    windows = [(band.demand_charge, band.covers(clock)) for band in model.bands]
    for rate, within in [(model.demand_charge, np.ones(len(power), bool)), *windows]:
        if rate:
            charge += rate * pd.Series(power * within).groupby(months).transform("max").to_numpy()
    return np.asarray(charge / clock.days_in_month)
