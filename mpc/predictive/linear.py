"""Linear MPC, the industrial baseline: one linearisation, and a parametrised QP."""

from collections.abc import Sequence

import numpy as np

from mpc.controller import SolveError
from mpc.predictive.supervised import Decision, Situation
from mpc.predictive.tracking_mpc import TrackingMPC
from mpc.starting import resting_influent
from plant.maths import Array
from plant.numerics.ode import Ode
from plant.numerics.solvers import find_steady_state, signals_at
from plant.quantities import MINUTES_PER_DAY

_BIAS_MINUTES = 30.0
_LOWEST_OXYGEN = 0.2


class LinearMPC(TrackingMPC):
    """The problem of `nmpc` on a model linearised at the set-point, with offset-free tracking."""

    def prepare(self) -> Sequence[str]:
        from scipy.linalg import expm

        ode, predictor = self.model()
        problem, size = self.state_problem(), len(predictor.states)
        self._influent = resting_influent(self.plant)
        rest = dict(zip(ode.states, self._rest_at_setpoint(ode), strict=True))
        self._x = np.array([rest[name] for name in predictor.states])
        self._u = np.array([ode.values[name] for name in self.inputs.parameters])
        point = (
            self._x,
            [*self._u, self.plant.constants[self.growth]],
            predictor.constants(ode),
            self._influent.to_numpy(),
        )
        by_x, by_u, by_d, self._c, _ = (m.full() for m in predictor.linearisation(*point))
        self._y = predictor.observe(*point).full().ravel()

        self._days = self.settings.interval / MINUTES_PER_DAY
        continuous = np.hstack([by_x, by_u[:, :-1], by_d])
        square = np.vstack(
            [continuous, np.zeros((continuous.shape[1] - size, continuous.shape[1]))]
        )
        self._a, self._b, self._e = np.split(
            expm(square * self._days)[:size], [size, size + len(self._u)], axis=1
        )
        # Column j of `forced` is the outputs' response to a unit of the plan's j-th entry.
        units = np.eye(problem.control_horizon * len(self._u)).reshape(
            -1, problem.control_horizon, len(self._u)
        )
        held = np.minimum(np.arange(problem.horizon), problem.control_horizon - 1)
        forced = [self._respond(np.zeros(size), unit[held] @ self._b.T).ravel() for unit in units]
        self._state_qp(np.column_stack(forced))
        self._bias = np.zeros(size)
        self._previous: tuple[float, Array] | None = None
        return predictor.states

    def solve(self, now: Situation) -> Decision:
        x, horizon = now.state - self._x, self.settings.horizon
        influent = self.forecast.influent(now.time + (np.arange(horizon) + 0.5) * self._days)
        pushes = (influent - self._influent.to_numpy()) @ self._e.T
        # What the last step's prediction missed is taken to persist. At rest the model is then
        # exact, whatever its error, and so no offset remains.
        if self._previous and abs(now.time - self._days - self._previous[0]) < self._days / 2:
            missed = x - self._previous[1] - self._b @ (now.applied - self._u)
            self._bias += min(1.0, self.settings.interval / _BIAS_MINUTES) * (missed - self._bias)
        self._previous = (now.time, self._a @ x + pushes[0])
        self._free.value = (
            self._y + self._respond(x, pushes + self._bias - self._b @ self._u)
        ).ravel()
        self._last.value = now.applied
        self._qp.solve(solver="CLARABEL")
        if self._qp.status not in ("optimal", "optimal_inaccurate"):
            raise SolveError(f"the QP was {self._qp.status}")
        return self.decide(self._plan.value, self._outputs.value)

    def _respond(self, x: Array, pushes: Array) -> Array:
        outputs = []
        for push in pushes:
            x = self._a @ x + push
            outputs.append(self._c @ x)
        return np.array(outputs)

    def _rest_at_setpoint(self, ode: Ode) -> Array:
        """The steady state at the DO that comes nearest the set-point; `ode` is left there."""
        low, high = _LOWEST_OXYGEN, self.settings.do_max
        ammonium = self.plant.resolve("last.nh4")
        for _ in range(8):
            ode.values[self.inputs.parameters[0]] = middle = (low * high) ** 0.5
            at_rest = signals_at(ode, find_steady_state(ode, self._influent), self._influent)
            too_much = at_rest[ammonium] > self.settings.nh4
            low, high = (middle, high) if too_much else (low, middle)
        ode.values[self.inputs.parameters[0]] = high
        return find_steady_state(ode, self._influent)

    def _state_qp(self, forced: Array) -> None:
        import cvxpy as cp  # a second that only this controller needs

        problem, width = self.state_problem(), len(self._u)
        self._free, self._last = cp.Parameter(len(forced)), cp.Parameter(width)
        self._plan = plan = cp.Variable((problem.control_horizon, width), nonneg=True)
        slack = cp.Variable((problem.horizon, len(problem.limits)), nonneg=True)
        self._outputs = cp.reshape(
            self._free + forced @ cp.vec(plan, "C"), (problem.horizon, -1), "C"
        )
        moves = cp.diff(cp.vstack([cp.reshape(self._last, (1, width), "C"), plan]), axis=0)
        cost = (
            problem.tracking_weight * cp.sum_squares(self._outputs[:, 0] - problem.target)
            + cp.sum_squares(moves @ np.diag(problem.move_weight**0.5))
            + cp.sum_squares(plan @ np.diag(problem.input_weight**0.5))
            + problem.slack_weight * cp.sum(slack)
        )
        largest = np.minimum(problem.moves.largest_move, problem.moves.high)
        limits = [
            self._outputs[:, 1:] <= slack + np.broadcast_to(problem.limits, slack.shape),
            plan <= np.broadcast_to(problem.moves.high, plan.shape),
            cp.abs(moves) <= np.broadcast_to(largest, plan.shape),
        ]
        if np.any(problem.moves.low):
            limits.append(plan >= np.broadcast_to(problem.moves.low, plan.shape))
        self._qp = cp.Problem(cp.Minimize(cost), limits)
