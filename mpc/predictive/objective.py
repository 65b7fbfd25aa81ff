"""What economic MPC minimises beyond the cost model: a price on EQI, and on nearing a limit."""

from collections.abc import Mapping
from dataclasses import dataclass

from costs.formulas import Signals
from costs.permit import concentration
from plant.maths import Value, positive

_SLACK_WIDTH = 0.1  # g/m3 over which the price of slack rises from zero


@dataclass(frozen=True)
class Objective:
    """`soft_limits` are in g/m3, with their margins taken off.

    `slack_weight` is in daily costs per day and g/m3. It is the most that keeping a limit may cost.
    """

    quality_weight: float
    soft_limits: Mapping[str, float]
    slack_weight: float


def slack(soft_limits: Mapping[str, Value], signals: Signals) -> Value:
    """The sum of the effluent's excesses in g/m3, each rounded off where it begins."""
    excesses = (positive(concentration(signals, name) - v) for name, v in soft_limits.items())
    return sum((excess**2 + _SLACK_WIDTH**2) ** 0.5 - _SLACK_WIDTH for excess in excesses)
