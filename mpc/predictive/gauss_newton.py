"""The tracking problem of MPC, and a Gauss-Newton SQP method that solves it.

    minimise    sum of  tracking_weight (y - target)^2 + move_weight du^2 + input_weight u^2
                      + slack_weight slack
    subject to  z <= limit + slack,  slack >= 0,  low <= u <= high,  |du| <= largest_move

The inputs are few and the states many, so the states are eliminated by simulation (single
shooting), and each iteration is one small dense QP in the inputs and slacks.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from mpc.controller import SolveError
from mpc.predictive.inputs import MoveLimits
from plant.maths import Array
from plant.numerics.buffers import BoundFunction

_MOST_ITERATIONS = 50
_TOLERANCE = 1e-5  # on the decrease still to be had, relative to the cost
_CURVATURE = 1e-6  # added to the QP's diagonal, which the slacks would leave singular


@dataclass(frozen=True)
class TrackingProblem:
    """Weights and limits. Outputs are a row per step: y, then each soft-limited z."""

    horizon: int
    control_horizon: int
    target: float
    limits: Array
    tracking_weight: float
    move_weight: Array
    input_weight: Array
    slack_weight: float
    moves: MoveLimits

    def cost(self, plan: Array, applied: Array, outputs: Array) -> float:
        """The objective, with each slack as small as its constraint allows."""
        changes = np.diff(plan, axis=0, prepend=applied[None])
        return float(
            self.tracking_weight * np.sum((outputs[:, 0] - self.target) ** 2)
            + np.sum(self.move_weight * changes**2 + self.input_weight * plan**2)
            + self.slack_weight * np.sum(np.maximum(outputs[:, 1:] - self.limits, 0))
        )


class GaussNewton:
    """Solves a `TrackingProblem` for a model given as `predict` and `linearise`."""

    def __init__(self, problem: TrackingProblem) -> None:
        self._problem = problem
        steps, width = problem.control_horizon, len(problem.moves.high)
        self._inputs, self._slacks = steps * width, problem.horizon * len(problem.limits)
        size = self._inputs + self._slacks
        self._differences = np.eye(self._inputs) - np.eye(self._inputs, k=-width)
        self._move_weight = np.tile(problem.move_weight, steps)
        self._input_weight = np.tile(problem.input_weight, steps)
        self._largest_move = np.tile(problem.moves.largest_move, steps)
        self._rows = np.zeros((size, size))
        self._rows[: self._inputs, : self._inputs] = self._differences
        self._rows[self._inputs :, self._inputs :] = -np.eye(self._slacks)
        dense = ca.Sparsity.dense(size, size)
        self._qp = BoundFunction(
            ca.conic("qp", "daqp", {"h": dense, "a": dense}, {"error_on_fail": False})
        )

    def solve(
        self,
        guess: Array,
        applied: Array,
        predict: Callable[[Array], Array],
        linearise: Callable[[Array], Array],
        deadline: float,
    ) -> tuple[Array, Array]:
        """The best plan, a row per move, and its outputs, by a `deadline` on `perf_counter`.

        `linearise(plan)` gives the outputs' derivatives, indexed by step, output and input.
        """
        problem = self._problem
        plan = problem.moves.enforce(guess, applied)
        outputs = predict(plan)
        cost = problem.cost(plan, applied, outputs)
        for _ in range(_MOST_ITERATIONS):
            slopes = linearise(plan)
            if not (np.isfinite(cost) and np.isfinite(slopes).all()):
                raise SolveError("the prediction was not finite")
            if time.perf_counter() > deadline:
                raise SolveError("the solver was overdue")
            step = self._step(plan, applied, outputs, slopes)
            promised = cost - problem.cost(plan + step, applied, outputs + slopes @ step.ravel())
            if promised < _TOLERANCE * (1 + cost):
                return plan, outputs
            for length in 0.5 ** np.arange(12):
                trial = problem.moves.enforce(plan + length * step, applied)
                outputs = predict(trial)
                reached = problem.cost(trial, applied, outputs)
                if reached < cost - 0.1 * length * promised:
                    plan, cost = trial, reached
                    break
            else:
                raise SolveError("the solver stalled")
        raise SolveError("the solver did not converge")

    def _step(self, plan: Array, applied: Array, outputs: Array, slopes: Array) -> Array:
        problem, n, flat = self._problem, self._inputs, plan.ravel()
        changes = np.diff(plan, axis=0, prepend=applied[None]).ravel()
        tracked, weighted = slopes[:, 0], self._differences.T * self._move_weight
        hessian = _CURVATURE * np.eye(len(self._rows))
        hessian[:n, :n] += (
            problem.tracking_weight * tracked.T @ tracked
            + weighted @ self._differences
            + np.diag(self._input_weight)
        )
        gradient = np.full(len(self._rows), problem.slack_weight / 2)
        gradient[:n] = (
            problem.tracking_weight * tracked.T @ (outputs[:, 0] - problem.target)
            + weighted @ changes
            + self._input_weight * flat
        )
        self._rows[n:, :n] = slopes[:, 1:].reshape(-1, n)
        free = np.full(self._slacks, np.inf)
        solution = self._qp(
            hessian,
            gradient,
            self._rows.T,
            np.concatenate([-self._largest_move - changes, -free]),
            np.concatenate(
                [self._largest_move - changes, (problem.limits - outputs[:, 1:]).ravel()]
            ),
            np.concatenate([(problem.moves.low - plan).ravel(), np.zeros(self._slacks)]),
            np.concatenate([(problem.moves.high - plan).ravel(), free]),
        )[0]
        if not self._qp.succeeded():
            raise SolveError("the QP failed")
        return solution[:n].reshape(plan.shape).copy()
