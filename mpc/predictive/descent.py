"""Improving a plan in a fixed number of rounds, each of which tries four plans side by side.

The next plan is nearly this one, so a solve need not converge: the next goes on from its plan,
and from what it has learnt of the curvature. It must make progress, though, unless there is none
left to make.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dsymv, dsyr
from scipy.linalg.lapack import dposv

from mpc.controller import SolveError
from plant.maths import Array

Objective: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""Gives the values and the gradients of plans; the last axis of all three is for the plans."""

_FIRST_CURVATURE = 1e-3  # of the objective, by natural steps
_CARRIED_OVER = 0.8  # the share of the curvature that a solve takes from the last
_MOMENTA = np.array([0.0, 0.5, 1.0, -0.5])  # of the last solve's change, tried at the start
_LENGTHS = np.array([0.15, 0.5, 1.0, 2.0])  # of a quasi-Newton step


class Descent:
    """Projected BFGS. `scale` has the shape of a plan, and is each entry's natural step."""

    def __init__(self, scale: Array) -> None:
        self._scale = scale
        self.forget()

    def forget(self) -> None:
        """Start the next solve afresh."""
        self._usual = _FIRST_CURVATURE
        # Only its upper triangle is kept, in the order in which BLAS updates it in place.
        self._curvature = self._usual * np.eye(self._scale.size, order="F")
        self._change = np.zeros(self._scale.size)

    def improve(
        self,
        objective: Objective,
        guess: Array,
        limits: tuple[Array, Array],
        flat: Array,
        rounds: int,
    ) -> Array:
        """The best plan found within `limits`. A slope under `flat` is not worth following."""
        scale = self._scale.reshape(-1, 1)
        low, high = (limit.ravel() / scale[:, 0] for limit in limits)

        def best_of(
            origin: Array, step: Array, lengths: Array
        ) -> tuple[Array, float, Array, Array]:
            points = (origin[:, None] + step[:, None] * lengths).clip(low[:, None], high[:, None])
            values, slopes = objective((points * scale).reshape(*self._scale.shape, -1))
            slopes = slopes.reshape(points.shape) * scale
            values = np.where(np.isfinite(values + slopes.sum(axis=0)), values, np.inf)
            return points[:, (best := values.argmin())], values[best], slopes[:, best], values

        start = (guess.ravel() / scale[:, 0]).clip(low, high)
        point, value, slope, values = best_of(start, self._change, _MOMENTA)
        if value == np.inf:
            raise SolveError("the prediction was not finite")
        self._curvature *= _CARRIED_OVER
        self._curvature[np.diag_indices(len(point))] += (1 - _CARRIED_OVER) * self._usual
        caution, seen = 1.0, []
        for _ in range(rounds - 1):
            free = np.where(slope > 0, point > low + 1e-9, point < high - 1e-9)
            step = self._newton_step(slope, np.flatnonzero(free))
            tried, reached, its_slope, _ = best_of(point, step, caution * _LENGTHS)
            if reached < np.inf:
                seen.append(self._learn(tried - point, its_slope - slope))
            if reached < value:
                point, value, slope, caution = tried, reached, its_slope, 1.0
            else:
                caution /= 5
        if seen := [curvature for curvature in seen if curvature > 0]:
            self._usual = self._usual**0.7 * float(np.exp(np.log(seen).mean())) ** 0.3
        self._change = point - start
        free = np.where(slope > 0, point > low + 1e-5, point < high - 1e-5)
        if value >= values[0] and (abs(slope) * free > (flat * self._scale).ravel()).any():
            raise SolveError("the solver stalled")
        return np.asarray((point * scale[:, 0]).reshape(self._scale.shape))

    def _newton_step(self, slope: Array, free: NDArray[np.intp]) -> Array:
        step = np.zeros(len(slope))
        if len(free):
            _, solved, failed = dposv(self._curvature[free][:, free], slope[free])
            step[free] = -slope[free] / self._usual if failed else -solved
        return step

    def _learn(self, move: Array, turn: Array) -> float:
        """Update by how the slope turned over a move; return the curvature seen along that."""
        expected = dsymv(1.0, self._curvature, move)
        foreseen, found = float(move @ expected), float(move @ turn)
        if foreseen < 1e-17:
            return 0.0
        # Powell's damping keeps the matrix positive where the objective curves the wrong way.
        share = 1.0 if found > 0.2 * foreseen else 0.8 * foreseen / (foreseen - found)
        turn = share * turn + (1 - share) * expected
        for weight, vector in ((1 / (move @ turn), turn), (-1 / foreseen, expected)):
            self._curvature = dsyr(weight, vector, a=self._curvature, overwrite_a=True)
        return found / float(move @ move)
