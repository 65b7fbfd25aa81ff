"""Ammonium, nitrate and total nitrogen against DO, from the model at rest."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from mpc.aeration.hyperbola import fit_hyperbola
from plant.errors import ComputationError
from plant.numerics.solvers import find_steady_state, signals_at
from studies.loop.scenario import Scenario, idealised
from studies.loop.strategy import Strategy, wire

_OXYGEN = np.geomspace(5, 0.15, 18)
_FLOWS = (0.75, 1.0, 1.25)
_DEGREES = (-3.0, 0.0, 5.0)
_ON_THE_HYPERBOLA = 0.4  # of the influent's ammonium; above, the curve bends towards washout


def oxygen_curves(scenario: Scenario, changes: Mapping[str, Any]) -> pd.DataFrame:
    """A row per temperature, flow and DO, with that DO in every aerated tank.

    The flow varies at the same concentrations. A DO that the aerators cannot reach, or at which
    the plant has no steady state, has no row.
    """
    ideal = idealised(scenario)
    wiring, mean, rows = wire(ideal, Strategy.of("oxygen-pi", changes)), scenario.warmup.mean(), []
    ode = wiring.ode
    for temperature in sorted({round(max(mean["temperature"] + d, 0), 1) for d in _DEGREES}):
        for flow in mean["flow"] * np.array(_FLOWS):
            influent = mean.copy()
            influent["temperature"], influent["flow"] = temperature, flow
            for oxygen in _OXYGEN:
                ode.values["control.do"] = oxygen
                try:
                    at_rest = signals_at(ode, find_steady_state(ode, influent), influent)
                except ComputationError:
                    continue
                if all(
                    at_rest[f"{tank}.do"] > 0.98 * oxygen for tank in wiring.plant.aerated_tanks
                ):
                    found = {name: at_rest[f"effluent.{name}"] for name in ("nh4", "no3", "tn")}
                    rows.append({"temperature": temperature, "flow": flow, "do": oxygen} | found)
    columns = ["temperature", "flow", "do", "nh4", "no3", "tn"]
    return pd.DataFrame(rows, columns=columns).sort_values(columns[:3], ignore_index=True)


def find_optima(curves: pd.DataFrame, levels: Mapping[str, float], ammonium: float) -> pd.DataFrame:
    """Per curve: the DO of least nitrogen, the lowest within `levels`, and the hyperbola's fit.

    `ammonium` is the influent's. What does not exist is NaN.
    """
    rows = []
    for (temperature, flow), curve in curves.groupby(["temperature", "flow"]):
        if len(curve) < 2:
            continue
        fine = np.geomspace(curve["do"].min(), curve["do"].max(), 2000)
        # Total nitrogen is built from its monotonic parts, or its minimum would stay on the grid.
        parts = {"nh4": curve["nh4"], "no3": curve["no3"], "rest": curve["tn"] - curve["nh4"]}
        at = {name: PchipInterpolator(curve["do"], values)(fine) for name, values in parts.items()}
        at["tn"] = at["nh4"] + at.pop("rest")
        within = np.all([at[name] <= levels.get(name, np.inf) for name in at], axis=0)
        branch = curve[curve["nh4"] < _ON_THE_HYPERBOLA * ammonium]
        fit = fit_hyperbola(*(branch[["do", "nh4", "flow"]].to_numpy() / [1, 1, 1000]).T)
        rows.append(
            {
                "temperature": temperature,
                "flow": flow,
                "do_least_tn": fine[at["tn"].argmin()],
                "least_tn": at["tn"].min(),
                "do_lowest": fine[within.argmax()] if within.any() else math.nan,
            }
            | {name: getattr(fit, name) for name in ("a1", "a2", "rms_error")}
        )
    return pd.DataFrame(rows)
