"""Nonlinear MPC that tracks an ammonium set-point, as Stare and others define it."""

import math
import time as clock
from collections.abc import Mapping
from typing import Any, Self

import casadi as ca
import numpy as np
from pydantic import model_validator

from costs.model import CostModel
from mpc.controller import Controller, SolverLog, Truth, hold_oxygen
from mpc.moves import MoveLimits, SolveError
from mpc.panel import Panel
from mpc.pi import dosing_point
from mpc.prediction import Predictor
from mpc.settings import Settings as BaseSettings
from mpc.settings import setting
from mpc.tracking import GaussNewton, TrackingProblem
from plant.buffers import BoundFunction
from plant.description import Plant
from plant.instruments import MINUTES_PER_DAY
from plant.maths import Array
from plant.memo import Memo
from plant.ode import Ode, column
from plant.schema import EntryError

_LONGEST_STEP_MINUTES = 2.5
_ORGANIC_NITROGEN = 2.0  # g/m3 of an effluent's TN that is neither ammonium nor nitrate
_SAFE_OXYGEN = 2.0

_predictors: Memo[Predictor] = Memo()


class NonlinearMPC(Controller):
    """Tracks ammonium in the last tank with the DO set-point and carbon, on the full model."""

    uses_prices = False

    class Settings(BaseSettings):
        nh4: float = setting(2.0, "g/m3", "ammonium set-point", low=0, search=(0.5, 7))
        interval: int = setting(15, "min", "time between moves", low=1, high=240)
        horizon: int = setting(6, "steps", "prediction horizon", low=1, high=192)
        control_horizon: int = setting(1, "steps", "moves planned", low=1, high=48)
        nh4_limit: float | None = setting(
            None, "g/m3", "soft limit, by default the effluent's", low=0
        )
        nitrogen_limit: float | None = setting(
            None, "g/m3", "soft limit on NH4 + NO3, by default 2 under the TN limit", low=0
        )
        tracking_weight: float = setting(10.0, "", "on the squared ammonium error", low=0)
        move_weight: float = setting(1.0, "", "on each squared move", low=0)
        carbon_weight: float = setting(1.0, "", "on the squared carbon flow", low=0)
        slack_weight: float = setting(10.0, "", "on each excess over a soft limit", low=0)
        do_max: float = setting(3.0, "g/m3", "highest DO set-point", positive=True, high=8)
        do_move: float | None = setting(None, "g/m3", "largest move per step", positive=True)
        carbon_move: float | None = setting(None, "m3/d", "largest move per step", positive=True)
        deadline: float = setting(60.0, "s", "longest wall time of a solve", positive=True)

        @model_validator(mode="after")
        def _check(self) -> Self:
            if self.control_horizon > self.horizon:
                cause = f"{self.control_horizon} moves do not fit a horizon of {self.horizon}"
                raise EntryError(("control_horizon",), cause, "Lower it, or raise `horizon`.")
            return self

    def __init__(self, plant: Plant, costs: CostModel, settings: Any) -> None:
        super().__init__(plant, costs, settings)
        self.interval_minutes = settings.interval
        self._carbon = dosing_point(plant)
        self._inputs = ["do", *filter(None, [self._carbon])]
        self.solver_log = self._log = SolverLog()

    def connect(self, panel: Panel) -> None:
        if panel.realistic:
            raise panel.lacking("the true state", "Use `--instruments ideal`")
        hold_oxygen(panel, panel.knob("do", self.settings.do_max / 3, 0.0, self.settings.do_max))
        if self._carbon:
            panel.command(self._carbon)

    def start(self, truth: Truth | None) -> None:
        assert truth is not None
        self._truth = truth
        panel = Panel(self.plant, "nmpc", smoothing=1.0)
        self.connect(panel)
        ode, last = panel.close(), panel.tank("last")
        parameters = [panel.knobs[name].parameter for name in self._inputs]
        nh4 = ode.signals[f"{last}.nh4"]
        outputs = column([nh4, nh4, nh4 + ode.signals[f"{last}.no3"]])
        self._predictor = _predictors.get(
            ode.fingerprint(), lambda: Predictor(ode, parameters, outputs, ["forward"])
        )
        self._constants = self._predictor.constants(ode)
        self._applied = np.array([ode.values[name] for name in parameters])
        self._plan = np.tile(self._applied, (self.settings.control_horizon, 1))
        self.problem = self._state_problem(np.array([panel.knobs[n].high for n in self._inputs]))
        self._solver = GaussNewton(self.problem)
        self._transcribe(ode)

    def step(self, time: float, readings: Mapping[str, float]) -> Mapping[str, float]:
        began = clock.perf_counter()
        state = self._truth.states(self._predictor.states)
        influent = self._truth.influent(time + self._midpoints)
        shape = (self.problem.horizon, -1, self._plan.size)
        try:
            self._plan = self._solver.solve(
                np.vstack([self._plan[1:], self._plan[-1]]),
                self._applied,
                lambda plan: self._predict(plan, state, influent)[0].reshape(shape[:2]).copy(),
                lambda plan: self._linearise(plan, state, influent)[0].reshape(shape),
                began + self.settings.deadline,
            )
        except SolveError as error:
            self._log.fallbacks.append((time, str(error)))
            safe = np.array([_SAFE_OXYGEN, *self._applied[1:]])
            self._plan = self.problem.moves.enforce(safe + 0 * self._plan, self._applied)
        self._applied = self._plan[0]
        self._log.seconds.append(clock.perf_counter() - began)
        return dict(zip(self._inputs, self._applied, strict=True))

    def _state_problem(self, high: Array) -> TrackingProblem:
        s, limits, width = self.settings, self.costs.limits, len(self._inputs)
        # Carbon is weighed as if the plant were of the benchmark's size.
        scale = np.array([1.0, self.plant.size**-2])[:width]
        moves = np.array([s.do_move or np.inf, s.carbon_move or np.inf])[:width]
        nitrogen = limits["tn"] - _ORGANIC_NITROGEN
        return TrackingProblem(
            s.horizon,
            s.control_horizon,
            s.nh4,
            np.array(
                [
                    limits["nh4"] if s.nh4_limit is None else s.nh4_limit,
                    nitrogen if s.nitrogen_limit is None else s.nitrogen_limit,
                ]
            ),
            s.tracking_weight,
            s.move_weight * scale,
            np.array([0.0, s.carbon_weight])[:width] * scale,
            s.slack_weight,
            MoveLimits(high, moves),
        )

    def _transcribe(self, ode: Ode) -> None:
        s, predictor = self.settings, self._predictor
        substeps = math.ceil(s.interval / _LONGEST_STEP_MINUTES)
        days = s.interval / substeps / MINUTES_PER_DAY
        self._midpoints = (np.arange(s.horizon * substeps) + 0.5) * days
        plan = ca.MX.sym("plan", len(self._inputs), s.control_horizon)
        start = x = ca.MX.sym("x", len(predictor.states))
        influent = ca.MX.sym("influent", len(ode.influent), len(self._midpoints))
        constants, outputs = ca.MX(ca.DM(self._constants)), []
        for k in range(s.horizon):
            u = plan[:, min(k, s.control_horizon - 1)]
            for j in range(k * substeps, (k + 1) * substeps):
                x = predictor.step(x, u, constants, influent[:, j], days)
            outputs.append(predictor.observe(x, u, constants, influent[:, j]))
        stacked, arguments = ca.vertcat(*outputs), [plan, start, influent]
        slopes = ca.jtimes(stacked, ca.vec(plan), ca.MX(ca.DM.eye(plan.numel()).full()))
        self._predict = BoundFunction(ca.Function("predict", arguments, [stacked]))
        self._linearise = BoundFunction(ca.Function("slopes", arguments, [ca.densify(slopes.T)]))
