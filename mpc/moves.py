"""What an optimising controller may do to its inputs."""

from dataclasses import dataclass

import numpy as np

from plant.maths import Array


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
