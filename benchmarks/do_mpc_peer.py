"""One of our ODEs as a do-mpc controller, with its default collocation and IPOPT."""

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from mpc.predictive.supervised import Situation
from plant import Ode
from plant.maths import Array
from plant.numerics.ode import column

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # about optional features that are not installed
    import do_mpc


class Peer:
    """Add the objective and constraints to `mpc` from `outputs`, then call `step`."""

    def __init__(
        self,
        ode: Ode,
        states: Sequence[str],
        highs: Mapping[str, float],
        outputs: ca.SX,
        horizon: int,
        days: float,
        time_limit: float = 60.0,
    ) -> None:
        model = do_mpc.model.Model("continuous", "SX")
        x = model.set_variable("_x", "x", (len(states), 1))
        u = model.set_variable("_u", "u", (len(highs), 1))
        d = model.set_variable("_tvp", "d", (len(ode.influent), 1))
        inputs = dict(zip(highs, ca.vertsplit(u), strict=True))
        values = dict(zip(states, ca.vertsplit(x), strict=True))
        rhs, self.outputs = ode.function(column(ode.equations[n] for n in states), outputs)(
            column(values.get(name, 0) for name in ode.states),
            column(inputs.get(name, ode.values[name]) for name in ode.parameters),
            d,
            [],
        )
        model.set_rhs("x", rhs)
        model.set_expression("outputs", self.outputs)
        model.setup()
        self.outputs, self.u = model.aux["outputs"], model.u["u"]
        self.mpc: Any = do_mpc.controller.MPC(model)
        self.mpc.settings.n_horizon, self.mpc.settings.t_step = horizon, days
        self.mpc.settings.supress_ipopt_output()
        self.mpc.settings.nlpsol_opts["ipopt.max_wall_time"] = time_limit
        self.mpc.bounds["lower", "_u", "u"] = np.zeros(len(highs))
        self.mpc.bounds["upper", "_u", "u"] = np.array(list(highs.values()))
        self.mpc.scaling["_u", "u"] = np.array(list(highs.values()))
        self._ready = False

    def step(self, now: Situation, influent: Callable[[Array], Array]) -> tuple[float, bool]:
        """Solve from where our controller did; give the seconds, and whether it converged."""
        mpc, state, applied = self.mpc, now.state, now.applied
        if not self._ready:
            self._forecast = mpc.get_tvp_template()
            mpc.set_tvp_fun(lambda _: self._forecast)
            mpc.scaling["_x", "x"] = abs(state) + 1
            mpc.setup()
            mpc.x0, mpc.u0, self._ready = state, applied, True
            mpc.set_initial_guess()
        ahead = (np.arange(mpc.settings.n_horizon + 1) + 0.5) * mpc.settings.t_step
        for k, row in enumerate(influent(now.time + ahead)):
            self._forecast["_tvp", k, "d"] = row
        mpc.u0 = applied
        began = time.perf_counter()
        mpc.make_step(state.reshape(-1, 1))
        return time.perf_counter() - began, bool(mpc.solver_stats["success"])
