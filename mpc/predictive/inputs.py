"""What an optimising controller moves, and by how much it may."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpc.controller import hold_oxygen
from mpc.panel import Panel
from plant.description import Plant
from plant.maths import Array
from plant.ode import Ode


class SolveError(Exception):
    """A solve gave no plan that can be trusted. The text is the reason, in a few words."""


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


class Inputs:
    """A controller's inputs: actuators, `TANK.do` set-points, or `do` for all aerated tanks.

    `settings` give `do_max` and the move limits, `do_move` and so on.
    """

    def __init__(self, plant: Plant, names: Sequence[str], settings: Any) -> None:
        self.names, self._plant = list(names), plant
        actuators = plant.actuators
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
        panel = Panel(self._plant, "model", smoothing=1.0)
        for i, name in enumerate(self.names):
            if self.kinds[i] == "do":
                setpoint = panel.knob(name, self.start[i], 0.0, self.limits.high[i])
                hold_oxygen(panel, setpoint, [t for t, at in self.aeration.items() if at == i])
            else:
                panel.command(name)
        return panel.close()
