"""What an optimising controller moves, and by how much it may."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpc.controller import hold_oxygen
from mpc.panel import Panel
from mpc.starting import resting_influent, usual_air
from plant.description.plant import Plant
from plant.flowsheet.assembly import build_ode
from plant.maths import Array
from plant.numerics.ode import Ode
from plant.numerics.solvers import find_steady_state, signals_at

_NITRIFYING = 0.15  # of the ammonium may be left


@dataclass(frozen=True)
class MoveLimits:
    """Per input: its highest value (the lowest is zero), and its largest change in one step."""

    high: Array
    largest_move: Array

    def enforce(self, plan: Array, applied: Array) -> Array:
        """`plan`, a row per step, brought within the limits, starting from what is `applied`."""
        allowed = np.empty_like(plan)
        for k, wanted in enumerate(plan):
            reachable = np.clip(wanted, applied - self.largest_move, applied + self.largest_move)
            allowed[k] = applied = np.clip(reachable, 0.0, self.high)
        return allowed


def _with_enough_air(plant: Plant, tanks: Sequence[str]) -> Plant:
    """Lest a model start washed out, air that is missing or too little holds the usual DO."""
    ode, influent = build_ode(plant), resting_influent(plant)
    if all(plant.actuators[f"{tank}.kla"].value for tank in tanks):
        at_rest = signals_at(ode, find_steady_state(ode, influent), influent)
        if at_rest["effluent.nh4"] < _NITRIFYING * at_rest["influent.nh4"]:
            return plant
    air = usual_air(plant, tanks, influent)
    aerated = tuple(
        tank.model_copy(update={"kla": air[name], "kla_max": plant.actuators[name].high})
        if (name := f"{tank.name}.kla") in air
        else tank
        for tank in plant.tanks
    )
    return plant.model_copy(update={"tanks": aerated})


class Inputs:
    """A controller's inputs: actuators, `TANK.do` set-points, or `do` for all aerated tanks.

    `settings` give `do_max` and the move limits, `do_move` and so on.
    """

    def __init__(self, plant: Plant, names: Sequence[str], settings: Any) -> None:
        moved = [t for t in plant.aerated_tanks if {"do", f"{t}.do", f"{t}.kla"} & set(names)]
        self.plant = _with_enough_air(plant, moved)
        self.names = list(names)
        actuators = self.plant.actuators
        self.kinds = [actuators[name].kind if name in actuators else "do" for name in names]
        self.start = np.array(
            [actuators[n].value if n in actuators else settings.do_max / 3 for n in names]
        )
        high = [actuators[n].high if n in actuators else settings.do_max for n in names]
        moves = [getattr(settings, f"{kind}_move", None) or np.inf for kind in self.kinds]
        self.limits = MoveLimits(np.array(high), np.array(moves))
        self.parameters = [f"control.{name}.knob" for name in names]
        self.aeration = {
            tank: i
            for i, name in enumerate(names)
            if self.kinds[i] in ("do", "kla")
            for tank in (plant.aerated_tanks if name == "do" else [name.rpartition(".")[0]])
        }
        """For each tank whose air is controlled, the position of its input."""

    def model(self) -> Ode:
        """The plant as the controller pictures it: smoothed, and with ideal DO loops."""
        panel = Panel(self.plant, "model", smoothing=1.0)
        for i, name in enumerate(self.names):
            if self.kinds[i] == "do":
                setpoint = panel.knob(name, self.start[i], 0.0, self.limits.high[i])
                hold_oxygen(panel, setpoint, [t for t, at in self.aeration.items() if at == i])
            else:
                panel.command(name)
        return panel.close()
