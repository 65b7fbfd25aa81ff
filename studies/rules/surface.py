"""The target's signal at rest, as a function of two handles and the disturbances."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mpc.controller import Controller, move_handle
from mpc.panel import Panel
from plant.checks.health import washed_out
from plant.errors import ComputationError, InputError
from plant.influent.series import Influent
from plant.maths import Array
from plant.numerics.solvers import solvers_for
from studies.loop.scenario import Scenario, idealised
from studies.loop.strategy import Strategy, wire
from studies.rules.contours import Window, find_window
from studies.rules.request import Request

_POOR_SLUDGE = 1e-3


def disturbed(influent: Influent, values: Mapping[str, float]) -> Influent:
    """The influent, scaled to those means. A `load` takes the COD along, unless that is given."""
    if "temperature" in values:
        influent = replace(influent, frame=influent.frame.assign(temperature=values["temperature"]))
    mean = influent.measured()
    flow = values.get("flow", mean["flow"])
    load = values["load"] * 1000 / (flow * mean["nh4"]) if "load" in values else 1.0
    cod = values["cod"] / mean["cod"] if "cod" in values else load
    influent = influent.scaled(flow=flow / mean["flow"], cod=cod)
    if "tn" not in values:
        return influent.scaled(nitrogen=values["nh4"] / mean["nh4"] if "nh4" in values else load)
    bound = influent.scaled(nitrogen=0).measured()["tn"]
    if values["tn"] <= bound:
        cause = f"the influent's solids alone hold {bound:.3g} g/m3 of nitrogen"
        raise InputError("disturbances", cause, "Raise tn, or lower cod.")
    return influent.scaled(nitrogen=(values["tn"] - bound) / (influent.measured()["tn"] - bound))


class Surface:
    """Solves for one steady state after another, each from the last, so keep the steps short."""

    def __init__(self, scenario: Scenario, request: Request, settings: Mapping[str, Any]) -> None:
        self.scenario, self.request = scenario, request
        handles = request.ranges[:2]

        class Handles(Controller):
            def connect(self, panel: Panel) -> None:
                for span in handles:
                    if not span.name.endswith(".volume"):
                        move_handle(panel, span.name, panel.constant(f"{span.name}.held", span.low))

        ideal = idealised(scenario)
        wiring = wire(ideal, Strategy.of(type("rules", (Handles,), {}), settings))
        self.plant, self._ode = wiring.plant, wiring.ode
        self._solvers, self._parameters = solvers_for(self._ode), self._ode.parameter_values()
        names = [
            s.name if s.name.endswith(".volume") else f"control.{s.name}.held" for s in handles
        ]
        self._handles = [list(self._ode.parameters).index(name) for name in names]
        signals, states = list(self._ode.signals), self._ode.states.values()
        self._signal = signals.index(request.signal)
        self._flows = [
            signals.index(f"{n}.flow") for n in (*(t.name for t in self.plant.tanks), "effluent")
        ]
        self._seeds = np.array([state.start for state in states], dtype=float)
        self._biomass = np.array([state.role == "biomass" for state in states])
        self._state: Array | None = None
        self._living: Array | None = None

    def disturb(self, values: Mapping[str, float]) -> None:
        """Use these disturbances from now on."""
        mean = disturbed(self.scenario.warmup, self.request.case(values)).mean()
        self._influent = mean[list(self._ode.influent)].to_numpy(float)

    def __call__(self, free: float, value: float) -> float:
        """The signal at those handles; NaN where no steady state is found, or water runs uphill."""
        self._parameters[self._handles] = free, value
        follow, state = self._solvers.steady.follow, None
        # From the last living state first: one that has washed out stays so where both can be.
        for near in (self._living, self._state):
            if state is None and near is not None:
                state = follow(near, self._parameters, self._influent)
        self._state = self._settle(self._seeds) if state is None else state
        if self._state is not None and self._state[self._biomass].min(initial=1) > 1e-10:
            self._living = self._state
        return self._read(self._state)

    def window(self, free: float, near: float = math.nan) -> Window:
        """Where the second handle meets the target, at that value of the first."""
        r = self.request
        return find_window(partial(self, free), r.ranges[1], r.target, r.sign, r.edge, near)

    def lost_organisms(self) -> list[str]:
        """What has washed out of the last steady state."""
        if self._state is None:
            return []
        return washed_out(self.plant, pd.Series(self._state, list(self._ode.states)))

    def other_states(self) -> list[float]:
        """The signal at the last handles, as reached from rich and from poor sludge."""
        poor = np.where(self._biomass, _POOR_SLUDGE * self._seeds, self._seeds)
        return [self._read(self._settle(start)) for start in (self._seeds, poor)]

    def _settle(self, start: Array) -> Array | None:
        try:
            return self._solvers.steady.solve(start, self._parameters, self._influent)
        except ComputationError:
            return None

    def _read(self, state: Array | None) -> float:
        if state is None:
            return math.nan
        (signals,) = self._solvers.signals(state, self._parameters, self._influent, 0.0)
        return float(signals[self._signal]) if signals[self._flows].min() >= 0 else math.nan
