"""Warnings about input that is possible but probably not meant, such as a wrong unit.

Each function returns a list of warnings, which is empty if it finds nothing.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from costs.calendar import Calendar
from costs.demand import demand_charges, has_demand_charge, interval_minutes
from costs.emission_factors import MEASURED_N2O_SHARES
from costs.limits import as_concentration
from costs.model import CostModel
from costs.permit import relative_excess
from costs.tariff import BillingClock
from plant.checks.plausibility import doubtful_entries
from plant.description.duties import ALL_MONTHS
from plant.description.permit import LOAD
from plant.description.plant import Plant, air_unit_warnings
from plant.description.tables import PHOSPHORUS_MEASURES, precipitant_point
from plant.files.schema import Key
from plant.influent.series import NEW_YEAR, Influent
from plant.influent.typical import typical_sums
from plant.kinetics.catalogue import N2O_MODEL
from plant.quantities import MINUTES_PER_DAY

# The thresholds in this module are our own choices.
# A unit of these currencies is worth about a euro, so one threshold fits a price in any of them.
_EURO_SIZED_CURRENCIES = {"euro", "euros", "eur", "€", "gbp", "pound", "£", "chf"}
_EURO_SIZED_CURRENCIES |= {"dollar", "$", "usd", "cad", "aud", "nzd"}
_LOWEST_LIMIT = 0.05  # g/m3
_LOWEST_PERMIT = 0.009  # g/m3; the strictest permits on phosphorus have 0.01
# In g/m3. A higher limit would let settled sewage through.
_HIGHEST_LIMITS = dict.fromkeys(("nh4", "no3", "tn", "tin", "tkn"), 80.0)
_HIGHEST_LIMITS |= {"cod": 300.0, "bod5": 150.0, "tss": 150.0, "tp": 20.0, "po4": 20.0}
_STRONGEST_SEWAGE = 1000.0  # g/m3 of COD, from a town
# Five times the usual top rate of US wastewater plants, which is 14 dollars.
_HIGHEST_DEMAND_CHARGE = 70.0
_HOURS_PER_PEAK = 1500.0  # a kW of peak that costs more than drawing it for two months


def plausibility_warnings(plant: Plant, prices: CostModel, inflow: float) -> list[str]:
    """Return warnings about entries of the plant file and costs that are implausible or unused.

    `inflow` is the simulated mean in m3/d. It should be within a factor of 3 of the plant file's
    mean flow, since default gains and actuator limits are scaled to that flow.
    """
    warnings = doubtful_figures(plant, prices, inflow)
    warnings += _unused_entries(plant) + air_unit_warnings(plant) + _band_warnings(prices)
    if not 1 / 3 < inflow / plant.influent.flow < 3:
        warnings.append(
            f"The mean inflow is {inflow:,.0f} m3/d, but default gains and actuator limits are "
            f"scaled to {plant.influent.flow:,.0f}. Check its unit, or set [influent] flow."
        )
    return warnings


def doubtful_figures(plant: Plant, prices: CostModel, inflow: float) -> list[str]:
    """Return warnings about input so implausible that no result should be trusted.

    They are about the plant file, the limits and the prices. `inflow` is the mean in m3/d.
    """
    warnings = doubtful_entries(plant, inflow) + [
        f"The limit on {name} is {limit:g} g/m3. Was kg/m3 meant?"
        for name, limit in prices.limits.items()
        if limit < _LOWEST_LIMIT
    ]
    return warnings + _doubtful_limits(plant) + _doubtful_prices(prices) + _unbilled_demand(prices)


def _doubtful_limits(plant: Plant) -> list[str]:
    """Warn of each limit of the discharge permit that is so high or low as to suggest a wrong unit.

    Rules on a removal in per cent are not checked.
    """
    warnings = []
    strength = max(typical_sums(plant)["cod"] / _STRONGEST_SEWAGE, 1)
    for i, rule in enumerate(plant.permit):
        if rule.removal is not None:
            continue
        # A limit may be higher for strong industrial sewage. A limit on the load may be three times
        # higher still, since it must also hold at the high flows of rain.
        highest = _HIGHEST_LIMITS[rule.pollutant] * strength * (3 if rule.unit == LOAD else 1)
        level = as_concentration(plant, rule)
        place = plant.source.place(("permit", i, "limit"))
        if _LOWEST_PERMIT <= level <= highest:
            continue
        what = f"a limit of {rule.limit:g} {rule.unit} on {rule.pollutant}"
        if rule.unit == LOAD:
            what += f", which is {level:.3g} g/m3 at the mean flow,"
        warnings.append(
            f"{place}: {what} is very {'high' if level > highest else 'low'}. A bare number is in "
            'g/m3; write a load as "400 lb/d" or "180 kg/d".'
        )
    return warnings


def _doubtful_prices(prices: CostModel) -> list[str]:
    """Warn of each price so high that it was probably meant in cents, or for a larger amount.

    The thresholds suit currencies worth about a euro. In any other currency, only the charge per kW
    of peak power is checked, by comparing it with the price of a kWh.
    """
    warnings = []

    def check(what: str, price: float, highest: float, larger_unit: str) -> None:
        if price > highest:
            warnings.append(
                f"{what} costs {price:g} {prices.currency}. Were cents meant, or a price per "
                f"{larger_unit}?"
            )

    if prices.currency.lower() in _EURO_SIZED_CURRENCIES:
        energy = max([prices.energy_price, *(band.price or 0 for band in prices.bands)])
        check("A kWh", energy, 2.0, "MWh")
        check("A kg of sludge", prices.sludge_price, 10, "tonne")
        check("A kg of COD for dosing", prices.carbon_price, 10, "tonne")
        check("A kg of the precipitant's metal", prices.precipitant_price, 50, "tonne")
        check("A kg of what is discharged", max(prices.levies.values(), default=0), 500, "tonne")
        check("A kg of CO2e", prices.co2e_price, 2.0, "tonne")
        highest_demand = _HIGHEST_DEMAND_CHARGE
    else:
        highest_demand = _HOURS_PER_PEAK * prices.energy_price if prices.energy_price else math.inf
    demand = max((charge.rate for charge in demand_charges(prices)), default=0.0)
    check("A kW of a month's peak", demand, highest_demand, "year")
    return warnings


def _unbilled_demand(prices: CostModel) -> list[str]:
    """Warn of each time-of-use band that is too short for its demand charge ever to be billed.

    Peak power is metered over fixed intervals. An interval counts only for the band in which it
    starts, so a band in which no interval starts is never billed.
    """
    minutes = interval_minutes(prices)
    charged_bands = {band for charge in demand_charges(prices) for band in charge.bands}
    starts = pd.date_range(NEW_YEAR, periods=MINUTES_PER_DAY // minutes, freq=f"{minutes}min")
    any_day = {"days": "all", "months": ALL_MONTHS}
    return [
        f"The band from {band.start} to {band.to} is never billed for demand, since no interval "
        f"of {minutes} minutes starts in it. Widen it, or give a shorter `demand_interval`."
        for band in prices.bands
        if band in charged_bands
        and not band.model_copy(update=any_day).covers(BillingClock.of(starts)).any()
    ]


def _band_warnings(prices: CostModel) -> list[str]:
    """Warn of time-of-use bands and demand settings that probably do not bill as meant.

    Those are two bands that each pay the same demand charge, a price that later bands hide, and
    settings for a demand charge that does not exist.
    """
    warnings = []
    with_own_peak = [band for band in prices.bands if band.demand_charge and not band.period]
    for one, other in itertools.combinations(with_own_peak, 2):
        if one.demand_charge == other.demand_charge and set(one.months) & set(other.months):
            warnings.append(
                f"The bands from {one.start} and from {other.start} each pay a demand charge of "
                f"{one.demand_charge:g} on a peak of their own. If the tariff bills one peak for "
                "both, give them the same `period`."
            )
            break
    priced = [band for band in prices.bands if band.price is not None]
    if len(priced) > 1:
        weeks = _a_week_of_each_month()
        in_later_bands = np.zeros(len(weeks.minute), bool)
        for band in reversed(priced):
            in_band = band.covers(weeks)
            if not (in_band & ~in_later_bands).any():
                warnings.append(
                    f"The price of the band from {band.start} to {band.to} is never billed, since "
                    "later bands cover it. Put it after them, or remove it."
                )
            in_later_bands |= in_band
    unused = [key for key in ("ratchet", "demand_interval") if key in prices.model_fields_set]
    if unused and not has_demand_charge(prices):
        warnings.append(f"`{unused[0]}` is not used, since the costs have no `demand_charge`.")
    return warnings


def _a_week_of_each_month() -> BillingClock:
    """Return every minute of each month's first week: all the times that bands tell apart."""
    firsts = np.arange("2001-01", "2002-01", dtype="datetime64[M]").astype("datetime64[m]")
    times = firsts[:, None] + np.arange(7 * MINUTES_PER_DAY).astype("timedelta64[m]")
    return BillingClock.of(pd.DatetimeIndex(times.ravel()))


def unused_holidays(prices: CostModel, influent: Influent) -> list[str]:
    """Warn if the tariff's holidays have no effect, or if they miss a year that is simulated.

    Holidays have no effect if every time-of-use band holds on all days of the week. A year can be
    missed only if holidays are given as full dates, and not as "12-25".
    """
    if not prices.holidays:
        return []
    if all(band.days == "all" for band in prices.bands):
        return ["The `holidays` are not used, since no band of the costs has `days`."]
    years = {str(year) for year in Calendar.of(influent).at(np.arange(influent.end)).year}
    dated = {day[:4] for day in prices.holidays if len(day) > len("12-25")}
    if dated and (missing := sorted(years - dated)):
        return [
            f"No holiday has a date in {missing[0]}, a year of {influent.label}. Add those, or "
            'write a day of every year as "12-25".'
        ]
    return []


def _unused_entries(plant: Plant) -> list[str]:
    """Warn of each entry of the plant file that has no effect, and say why."""
    mean = plant.influent
    unused: list[tuple[Key, str]] = []
    if not plant.model.has_phosphorus:
        for key in PHOSPHORUS_MEASURES:
            if getattr(mean, key):
                unused.append((("influent", key), "the model has no phosphorus"))
    stated_fractions = plant.fractions.model_fields_set
    if "xi" in stated_fractions and mean.cod and mean.bod5:
        unused.append((("fractions", "xi"), "COD and BOD5 give the inert share"))
    if "ss" in stated_fractions and (mean.tss or mean.vss):
        unused.append((("fractions", "ss"), "the solids give the dissolved share"))
    if "nh4" in stated_fractions and mean.nh4 and (mean.tkn or mean.tn):
        unused.append((("fractions", "nh4"), "both ammonium and TKN are given"))
    if plant.observed.model_dump(exclude_none=True) and not plant.calibration:
        unused.append((("observed",), "`asmpc calibrate` has not fitted the model to it yet"))
    if plant.settler and "svi_test" in plant.settler.model_fields_set:
        seasonal = any("svi" in entry.settings for entry in plant.schedule)
        if not (plant.settler.svi or seasonal):
            unused.append((("settler", "svi_test"), "no `svi` is given"))
    return [f"{plant.source.place(key)}: this is not used, since {why}." for key, why in unused]


def unintended_costs(plant: Plant, prices: CostModel, inherited_fines: Sequence[str]) -> list[str]:
    """Warn of costs that the user probably did not mean: unstated fines, and doses that are free.

    `inherited_fines` names the pollutants whose fines come from a built-in cost model. Those fines
    are mentioned only if the plant file has its own costs or permit, which the user may think
    complete.
    """
    warnings = []
    if inherited_fines and (plant.costs or plant.permit):
        warnings.append(
            f"The costs include fines on {' and '.join(inherited_fines)} that the file does "
            'not state. They are inherited from a paper of 2007: write `model = "plain"` in '
            "[costs] to pay only what you enter."
        )
    if prices.name == "plain" and plant.dosed_tanks and not prices.carbon_price:
        warnings.append("Carbon can be dosed, but is free: give `carbon_price` in [costs].")
    if precipitant_point(plant) and not prices.precipitant_price:
        warnings.append(
            "A precipitant can be dosed, but is free: give `precipitant_price` in [costs]."
        )
    return warnings


def emission_warnings(plant: Plant, prices: CostModel) -> list[str]:
    """Warn if the greenhouse-gas entries of the costs do not suit the biological model.

    A model with N2O ignores a fixed N2O factor. In a model without N2O, a price or limit on CO2e
    cannot see that less air may emit more.
    """
    if plant.model.has_n2o:
        unused = "The emission factor `n2o` is not used, since the model has N2O of its own."
        return [unused] if "n2o" in prices.emissions.model_fields_set else []
    if not (prices.co2e_price or prices.co2e_limit):
        return []
    return [
        "The price or limit on CO2e does not see how N2O responds to the operation, since this "
        "model has only a fixed factor for it. It may therefore favour less air than is good. "
        f'Write model = "{N2O_MODEL}" in the plant file to include that response.'
    ]


def n2o_warnings(n2o: Mapping[str, Any]) -> list[str]:
    """Warn if a run emits more of its nitrogen load as N2O than any plant that has been measured.

    `n2o` is the run's `Run.n2o`. There is no warning if the N2O comes from a fixed factor.
    """
    percent = n2o["highest_percent_of_load"]
    most = 100 * max(MEASURED_N2O_SHARES)
    if not n2o["modelled"] or percent <= most:
        return []
    return [
        f"N2O beyond all measured plants: the model emits up to {percent:.2g}% of the nitrogen "
        f"load, and they at most {most:g}%. Nitrite builds up, so aerate more or hold more sludge."
    ]


def permit_warnings(permit: Sequence[dict[str, Any]]) -> list[str]:
    """Warn where keeping a weekly effluent limit depends on the day on which the weeks start.

    Such a limit is kept with weeks from Monday, but broken with weeks from Sunday. `permit` has
    each limit with the run's worst value. Its `worst_from_sunday` is None if the limit is not
    weekly, or if the permit says when weeks start.
    """
    return [
        f"The permit does not say when its weeks start. From Monday the weekly mean of "
        f"{rule['pollutant']} is kept, but from Sunday it is {rule['worst_from_sunday']:.3g} "
        f"against {rule['limit']:.5g} {rule['unit']}. Give the rule a `week_starts`."
        for rule in permit
        if relative_excess(rule, rule["worst"]) <= 0
        and relative_excess(rule, rule["worst_from_sunday"]) > 0
    ]
