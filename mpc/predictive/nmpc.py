"""Nonlinear MPC that tracks an ammonium set-point, as Stare and others define it."""

import math
from collections.abc import Sequence

import numpy as np

from mpc.model.horizon import Horizon, Sensitivities
from mpc.predictive.gauss_newton import GaussNewton
from mpc.predictive.supervised import Decision, Situation
from mpc.predictive.tracking_mpc import TrackingMPC
from plant.maths import Array
from plant.quantities import MINUTES_PER_DAY

_LONGEST_STEP_MINUTES = 2.5


class NonlinearMPC(TrackingMPC):
    """Tracks ammonium in the last tank with the DO set-point and carbon, on the full model."""

    def prepare(self) -> Sequence[str]:
        s, (ode, predictor) = self.settings, self.model()
        self.problem, self.predictor = self.state_problem(), predictor
        self._solver = GaussNewton(self.problem)
        self._plan = np.tile(self.inputs.start, (s.control_horizon, 1))

        substeps = math.ceil(s.interval / _LONGEST_STEP_MINUTES)
        days = s.interval / substeps / MINUTES_PER_DAY
        self._midpoints = (np.arange(s.horizon * substeps) + 0.5) * days
        steps = np.full(len(self._midpoints), days)
        self._constants, self._ends = predictor.constants(ode), slice(substeps - 1, None, substeps)
        self._owners = np.minimum(np.arange(len(steps)) // substeps, s.control_horizon - 1)
        self._horizon = Horizon(predictor, self._constants, steps)
        units = np.eye(self._plan.size).reshape(-1, *self._plan.shape)[:, self._owners]
        # The last input is the growth rate, which no plan changes.
        self._sensitivities = Sensitivities(
            predictor, steps, np.pad(units, [(0, 0), (0, 0), (0, 1)])
        )
        return predictor.states

    def solve(self, now: Situation) -> Decision:
        horizon = self._horizon
        horizon.states[0], horizon.inputs[:, -1] = now.state, now.growth_rate
        horizon.influent[:] = self.forecast.influent(now.time + self._midpoints)
        self._plan, outputs = self._solver.solve(
            np.vstack([self._plan[1:], self._plan[-1]]),
            now.applied,
            self._predict,
            self._linearise,
            now.deadline,
        )
        return self.decide(self._plan, outputs)

    def _predict(self, plan: Array) -> Array:
        self._horizon.inputs[:, :-1] = plan[self._owners]
        self._horizon.run()
        return self._horizon.outputs[self._ends].copy()

    def _linearise(self, plan: Array) -> Array:
        horizon = self._horizon
        horizon.inputs[:, :-1] = plan[self._owners]
        self._sensitivities.begin(horizon.states[0], self._constants)
        return self._sensitivities.go_on(horizon.inputs, horizon.influent)[self._ends]
