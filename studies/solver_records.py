"""What an optimising controller logged, set beside what really happened."""

from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from mpc.controller import SolverLog
from plant.description import Plant
from plant.simulation import Record


def summarise(log: SolverLog) -> dict[str, Any]:
    """The `solver` part of a result."""
    return {
        "steps": len(log.seconds),
        "fallbacks": len(log.fallbacks),
        "median_seconds": median(log.seconds),
        "max_seconds": max(log.seconds),
    }


def fallback_warnings(log: SolverLog) -> list[str]:
    """A sentence for each reason why PI control had to take over."""
    days: dict[str, list[float]] = {}
    for day, reason in log.fallbacks:
        days.setdefault(reason, []).append(day)
    return [
        f"PI control took over in {len(times)} of {len(log.seconds)} steps, between days "
        f"{times[0]:.2f} and {times[-1]:.2f}: {reason}."
        for reason, times in days.items()
    ]


def trace(log: SolverLog, plant: Plant, record: Record) -> pd.DataFrame:
    """The log's steps by day, with each plan's `outcome` and each estimate's truth.

    `attrs` name the planned signal and its lead time in days. The estimates are ammonium in the
    last tank (g/m3), the influent's ammonium load (kg/d), and nitrifier activity: their
    concentration times their maximum growth rate at 15 C (g/m3/d).
    """
    steps, signals = pd.DataFrame(log.trace).set_index("day"), record.signals

    def at_steps(series: "pd.Series[float]", later: float = 0.0) -> Any:
        return np.interp(steps.index + later, series.index, series, right=np.nan)

    if log.planned:
        signal, lead = log.planned
        steps["outcome"] = at_steps(signals[signal], lead)
        steps.attrs = {"signal": signal, "lead": lead}
    if "load" in steps:
        last = plant.roles["last"]
        steps["true_nh4"] = at_steps(signals[f"{last}.nh4"])
        steps["true_load"] = at_steps(signals["influent.flow"] * signals["influent.nh4"] / 1000)
        steps["true_activity"] = at_steps(record.states[f"{last}.XBA"] * plant.constants["mu_a"])
    return steps
