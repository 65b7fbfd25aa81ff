"""Figures of a scenario that are possible, but more likely a slip of unit."""

from costs.model import CostModel
from plant.description import Plant

_DEAR_CURRENCIES = ("euro", "eur", "€", "usd", "$", "gbp", "£", "chf")


def slips_of_unit(plant: Plant, prices: CostModel, inflow: float) -> list[str]:
    """Warnings about figures that are possible, but more likely meant in another unit."""
    found = []
    if not 1 / 3 < inflow / plant.influent.flow < 3:
        found.append(
            f"The mean inflow is {inflow:,.0f} m3/d, but default gains and actuator limits are "
            f"scaled to {plant.influent.flow:,.0f}. Check its unit, or set [influent] flow."
        )
    if settler := plant.settler:
        for name, least in (("waste_flow", 0.001), ("return_flow", 0.1)):
            if (flow := getattr(settler, name)) < least * inflow:
                found.append(
                    f"A {name} of {flow:g} m3/d is very little for an inflow of {inflow:,.0f}. "
                    'Another unit is written as "5 L/s".'
                )
    if prices.currency.lower() in _DEAR_CURRENCIES and prices.energy_price > 2:
        found.append(f"A kWh costs {prices.energy_price:g} {prices.currency}. Were cents meant?")
    return found
