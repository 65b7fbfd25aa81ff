"""Results in words, for the terminal and the report alike."""

import math
from collections.abc import Sequence
from typing import Any

from costs.scoring import PARTS
from plant.quantities import DAYS_PER_YEAR
from studies.loop.run import Failure, Run
from studies.loop.scenario import Scenario

POLLUTANT_NAMES = {
    "nh4": "ammonium",
    "tn": "total nitrogen",
    "no3": "nitrate",
    "tss": "suspended solids",
    "cod": "COD",
    "bod5": "BOD5",
}


def rounded(value: float, digits: int = 3, missing: str = "") -> str:
    """A number to so many significant digits, grouped and without an exponent; NaN is `missing`."""
    if math.isnan(value):
        return missing
    return f"{float(f'{value:.{digits}g}') + 0.0:,.12g}"


def amount(value: float) -> str:
    """A cost: whole units, or three digits of a small one."""
    return f"{value:,.0f}" if abs(value) >= 100 else rounded(round(value, 2))


def unit_of_cost(currency: str) -> str:
    """What a cost is counted in."""
    return "OCI points" if currency == "OCI" else currency


def payback(days: float | None) -> str:
    """How long an investment takes to come back."""
    if days is None or math.isnan(days):
        return "never"
    if days < 60:
        return f"{math.ceil(days)} days"
    months = days * 12 / DAYS_PER_YEAR
    return f"{rounded(months, 2)} months" if months < 24 else f"{rounded(months / 12, 2)} years"


def setting_of(scenario: Scenario) -> str:
    """The line above a table of results."""
    return (
        f"{scenario.plant.name}: influent {scenario.influent.label}, days {scenario.skip:g} to "
        f"{scenario.influent.end:g}, {scenario.instruments} instruments, "
        f"{unit_of_cost(scenario.costs.currency)} a day"
    )


def parts_in_use(runs: Sequence[Any]) -> list[str]:
    """The parts of the cost that are not zero throughout."""
    return [part for part in PARTS if any(run.cost[part] for run in runs)]


def billed_air(run: Run, name: str) -> str:
    """The figure to hold against the blowers' meter."""
    return f"Aeration is billed as {amount(run.aeration_billed)} kWh a day under {name}."


def all_warnings(
    runs: Sequence[Run], failures: Sequence[Failure] = (), further: Sequence[tuple[str, str]] = ()
) -> list[str]:
    """Every failure and warning once, with the strategies that it concerns.

    `further` are more warnings, each after the label of its strategy.
    """
    concerned: dict[str, list[str]] = {}
    for label, warning in (*((r.controller, w) for r in runs for w in r.warnings), *further):
        concerned.setdefault(warning, []).append(label)
    return [f"{f.controller} gave no result: {f.reason}." for f in failures] + [
        warning if len(names) == len(runs) else f"{', '.join(names)}: {warning}"
        for warning, names in concerned.items()
    ]
