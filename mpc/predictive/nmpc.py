"""Nonlinear MPC that tracks an ammonium set-point, as Stare and others define it."""

import math
from collections.abc import Sequence

import casadi as ca
import numpy as np

from mpc.predictive.setpoint import TrackingMPC
from mpc.predictive.supervised import Decision, Situation
from mpc.predictive.tracking import GaussNewton
from plant.numerics.buffers import BoundFunction
from plant.quantities import MINUTES_PER_DAY

_LONGEST_STEP_MINUTES = 2.5


class NonlinearMPC(TrackingMPC):
    """Tracks ammonium in the last tank with the DO set-point and carbon, on the full model."""

    def prepare(self) -> Sequence[str]:
        s, (ode, predictor) = self.settings, self.model(["forward"])
        self.problem, self.predictor = self.state_problem(), predictor
        self._solver = GaussNewton(self.problem)
        self._plan = np.tile(self.inputs.start, (s.control_horizon, 1))

        substeps = math.ceil(s.interval / _LONGEST_STEP_MINUTES)
        days = s.interval / substeps / MINUTES_PER_DAY
        self._midpoints = (np.arange(s.horizon * substeps) + 0.5) * days
        plan, growth = ca.MX.sym("plan", *self._plan.T.shape), ca.MX.sym("growth")
        start = x = ca.MX.sym("x", len(predictor.states))
        influent = ca.MX.sym("influent", len(ode.influent), len(self._midpoints))
        constants, outputs = ca.MX(ca.DM(predictor.constants(ode))), []
        for k in range(s.horizon):
            u = ca.vertcat(plan[:, min(k, s.control_horizon - 1)], growth)
            for j in range(k * substeps, (k + 1) * substeps):
                x = predictor.step(x, u, constants, influent[:, j], days)
            outputs.append(predictor.observe(x, u, constants, influent[:, j]))
        stacked, arguments = ca.vertcat(*outputs), [plan, start, growth, influent]
        slopes = ca.jtimes(stacked, ca.vec(plan), ca.MX(ca.DM.eye(plan.numel()).full()))
        self._predict = BoundFunction(ca.Function("predict", arguments, [stacked]))
        self._linearise = BoundFunction(ca.Function("slopes", arguments, [ca.densify(slopes.T)]))
        return predictor.states

    def solve(self, now: Situation) -> Decision:
        given = (now.state, now.growth_rate, self.forecast.influent(now.time + self._midpoints))
        shape = (self.problem.horizon, -1, self._plan.size)
        self._plan, outputs = self._solver.solve(
            np.vstack([self._plan[1:], self._plan[-1]]),
            now.applied,
            lambda plan: self._predict(plan, *given)[0].reshape(shape[:2]).copy(),
            lambda plan: self._linearise(plan, *given)[0].reshape(shape),
            now.deadline,
        )
        return self.decide(self._plan, outputs)
