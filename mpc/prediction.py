"""The plant's own equations as a differentiable step, for controllers that look ahead."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from plant.maths import Array
from plant.native import compiled
from plant.ode import Ode, column
from plant.scheme import own_rates, ros2_step


def relevant_states(ode: Ode, outputs: ca.SX) -> list[str]:
    """The states on which `outputs` depend, at once or through other states."""
    coupling = np.array(ca.DM(ca.jacobian_sparsity(ode.rhs, ode.x), 1)) > 0
    needed = np.array(ca.DM(ca.jacobian_sparsity(outputs, ode.x), 1)).sum(axis=0) > 0
    while ((wider := needed | coupling[needed].any(axis=0)) != needed).any():
        needed = wider
    return [name for name, keep in zip(ode.states, needed, strict=True) if keep]


class Predictor:
    """Steps a smoothed ODE, reduced to the states that its outputs need.

    `step(x, u, constants, influent, days)` gives the next state, and `observe(x, u, constants,
    influent)` the outputs; `u` are the parameters named in `inputs`. `derivatives` says which
    modes of differentiation to compile.
    """

    def __init__(
        self, ode: Ode, inputs: Sequence[str], outputs: ca.SX, derivatives: Sequence[str]
    ) -> None:
        self.ode, self.inputs, self.outputs = ode, list(inputs), outputs
        self.states = relevant_states(ode, outputs)
        self._fixed = [name for name in ode.parameters if name not in inputs]
        x = column(ode.states[name].symbol for name in self.states)
        u = column(ode.parameters[name] for name in inputs)
        fixed = column(ode.parameters[name] for name in self._fixed)
        rhs = column(ode.equations[name] for name in self.states)
        h = ca.SX.sym("h")
        stiff = [i for i, name in enumerate(self.states) if ode.states[name].stiff]
        after = ros2_step(x, rhs, own_rates(rhs, x, stiff), h).state
        (after, outputs), symbols, constants = ca.extract_parametric(
            ca.cse([after, outputs]), fixed, {"extract_trivial": True}
        )
        arguments = [x, u, column(symbols), ode.d]
        wanted = {"is_diff_in": [True, True, False, False, False]}
        self.step = compiled(ca.Function("predict", [*arguments, h], [after], wanted), derivatives)
        self.observe = ca.Function("observe", arguments, [outputs])
        self._constants = ca.Function("constants", [fixed], [column(constants)])

    def constants(self, ode: Ode) -> Array:
        """The `constants` argument for the present parameter values of an ODE of this form."""
        values = self._constants([ode.values[name] for name in self._fixed])
        return np.asarray(values.full().ravel())
