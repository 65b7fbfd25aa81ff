"""What a sequence of on/off moves costs, and the cheapest by enumeration."""

from dataclasses import dataclass

import numpy as np

from mpc.switching.blower_limits import Switches
from plant.maths import Array


@dataclass(frozen=True)
class Criterion:
    """The sum over the horizon of tracking errors, shortfalls and the price of air.

    The course of ammonium and nitrate is `free + response @ moves`, as `greybox.predict` gives
    it. `weights` and `references` have an entry for each of the two, and `air` has the price of
    each step with the air on. Each g/m3 under `floor` costs `penalty`.
    """

    free: Array
    response: Array
    weights: tuple[float, float]
    references: tuple[float, float]
    floor: float
    penalty: float
    air: Array

    def costs(self, sequences: Switches) -> Array:
        """The criterion for each row of moves."""
        moves = sequences.astype(float)
        total: Array = moves @ self.air
        for i, (weight, reference) in enumerate(zip(self.weights, self.references, strict=True)):
            course = moves @ self.response[i].T
            course += self.free[i]
            stages = weight * abs(course - reference)
            stages += self.penalty * np.maximum(self.floor - course, 0.0)
            total += stages.sum(axis=1)
        return total

    def cheapest(self, sequences: Switches) -> Switches:
        """The best row; of equals, the first."""
        best: Switches = sequences[self.costs(sequences).argmin()]
        return best
