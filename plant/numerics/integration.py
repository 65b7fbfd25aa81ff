"""Advancing an ODE by whole minutes, with error control.

Time runs on a grid of minutes, because sensor noise, sampling and commands do. Each minute has
a row of inputs: the influent at its start, the noise during it, and whether each sampled state
takes a sample at its start. The influent is linear from one row to the next.
"""

import math
from abc import ABC, abstractmethod

import casadi as ca
import numpy as np

from plant.errors import ComputationError
from plant.maths import Array
from plant.numerics.buffers import BoundFunction
from plant.numerics.native import compiled, is_native
from plant.numerics.ode import Ode, column
from plant.numerics.scheme import own_rates, ros2_step
from plant.quantities import MINUTES_PER_DAY

# On the first-order estimate, relative to each state's size; the step itself is far better.
_TOLERANCE = 0.02
# Lags and integrators are kicked by noise every minute, and errors of either sign cancel.
_SIGNAL_LENIENCY = 4.0
_STEPS_PER_MINUTE = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256)


class Integrator(ABC):
    """Advances the states of an `Ode`, followed in the same vector by its fluxes' integrals."""

    native = False

    def __init__(self, ode: Ode) -> None:
        self._ode = ode
        self._sampled = [name for name, state in ode.states.items() if state.period]
        self._width = len(ode.influent) + len(ode.noise) + len(self._sampled)

    def reset(self) -> None:  # noqa: B027
        """Forget what the last run taught, so that runs do not depend on each other."""

    @abstractmethod
    def advance(self, z: Array, parameters: Array, rows: Array) -> tuple[Array, Array]:
        """Advance over `len(rows) - 1` minutes; return `z` and each minute's first meters."""

    def _split(self, row: ca.SX) -> list[ca.SX]:
        influent, noise = len(self._ode.influent), len(self._ode.noise)
        return list(ca.vertsplit(row, [0, influent, influent + noise, self._width]))

    def _sample(self, x: ca.SX, row: ca.SX, when: ca.SX) -> ca.SX:
        """`x` after the samples that `row` calls for, if `when` is true."""
        ode, (influent, noise, flags) = self._ode, self._split(row)
        readings = ode.function(column(ode.equations[name] for name in self._sampled))
        taken = readings(x, ode.p, influent, noise)
        after = ca.SX(x)
        for k, name in enumerate(self._sampled):
            index = list(ode.states).index(name)
            after[index] = ca.if_else(flags[k] * when, taken[k], x[index])
        return after


class Rosenbrock(Integrator):
    """The default: ROS2 steps, as many per minute as the error estimate asks for.

    Only one step is compiled. CasADi loops over it, for up to 15 minutes in one call, and a
    call whose worst step was too rough is repeated with shorter ones.
    """

    def __init__(self, ode: Ode) -> None:
        super().__init__(ode)
        step, constants = self._build_step()
        self._step = compiled(step)
        self._constants = constants
        self._spans: dict[tuple[int, int], BoundFunction] = {}
        self._level = 1
        # The estimate misses the ringing that 1-minute steps cause in a loop on a fast sensor.
        self._coarsest = 1 if ode.noise else 0
        self.native = is_native(self._step)

    def reset(self) -> None:
        self._level = 1

    def advance(self, z: Array, parameters: Array, rows: Array) -> tuple[Array, Array]:
        while True:
            steps = _STEPS_PER_MINUTE[self._level]
            after, meters, squared = self._span(len(rows) - 1, steps)(z, parameters, rows)
            error = math.sqrt(squared[0]) / _TOLERANCE
            # The estimate grows with the square of the step; NaN asks for a much shorter one.
            needed = steps * math.sqrt(error) if error < 16 else 4 * steps
            if error <= 1:
                if 1.1 * needed < _STEPS_PER_MINUTE[self._level - 1]:
                    self._level = max(self._level - 1, self._coarsest)
                return after.copy(), meters
            if steps == _STEPS_PER_MINUTE[-1]:
                raise ComputationError(
                    f"steps of {60 / steps:.2f} s still miss the tolerance. A tank may be tiny for "
                    "its flow, or a control loop unstable; `--integrator cvodes` may get through"
                )
            while self._level + 1 < len(_STEPS_PER_MINUTE) and steps < needed:
                self._level += 1
                steps = _STEPS_PER_MINUTE[self._level]

    def _build_step(self) -> tuple[ca.Function, ca.Function]:
        ode = self._ode
        x, integrals = ode.x, ca.SX.sym("q", len(ode.fluxes))
        rows, phases = ca.SX.sym("rows", self._width, 2), ca.SX.sym("phases", 2)
        roughest = ca.SX.sym("roughest")
        (start, noise, _), (end, _, _) = self._split(rows[:, 0]), self._split(rows[:, 1])
        h = (phases[1] - phases[0]) / MINUTES_PER_DAY
        stiff = [i for i, state in enumerate(ode.states.values()) if state.stiff]
        model = ode.function(
            ode.rhs,
            column(ode.fluxes.values()),
            own_rates(ode.rhs, x, stiff),
            column(ode.signals[name] for name in ode.meters),
        )
        # Within a step the influent is held at its mean. That is still of second order, and
        # both stages share what depends on it alone, such as the temperature corrections.
        middle = start + (0.5 * (phases[0] + phases[1])) * (end - start)
        rhs, fluxes, rates, meters = model(x, ode.p, middle, noise)
        step = ros2_step(x, rhs, rates, h)
        integrated = integrals + (0.5 * h) * (fluxes + ca.substitute(fluxes, x, step.stage))
        squared = sum(
            (step.error[i] / (state.scale + ca.fabs(x[i]))) ** 2
            * (1 if state.concentration else _SIGNAL_LENIENCY**-2)
            for i, state in enumerate(ode.states.values())
            if not state.period
        )
        after = self._sample(step.state, rows[:, 1], phases[1] == 1)
        worst = ca.if_else(squared <= roughest, roughest, squared)
        outputs, symbols, constants = ca.extract_parametric(
            ca.cse([ca.vertcat(after, integrated, worst), meters]), ode.p, {"extract_trivial": True}
        )
        inputs = [ca.vertcat(x, integrals, roughest), column(symbols), rows, phases]
        return (
            ca.Function("step", inputs, outputs),
            ca.Function("constants", [ode.p], [column(constants)]),
        )

    def _span(self, minutes: int, steps: int) -> BoundFunction:
        if (minutes, steps) not in self._spans:
            z = ca.MX.sym("z", self._step.size1_in(0) - 1)
            parameters = ca.MX.sym("p", len(self._ode.parameters))
            rows = ca.MX.sym("rows", self._width, minutes + 1)
            constants, carried, meters = self._constants(parameters), ca.vertcat(z, 0), []
            phases = [ca.MX(ca.DM([k / steps, (k + 1) / steps])) for k in range(steps)]
            for minute in range(minutes):
                pair = rows[:, minute : minute + 2]
                for k, phase in enumerate(phases):
                    carried, metered = self._step(carried, constants, pair, phase)
                    meters += [] if k else [metered]
            outputs = [carried[:-1], ca.horzcat(*meters), carried[-1]]
            self._spans[minutes, steps] = BoundFunction(
                ca.Function("span", [z, parameters, rows], outputs)
            )
        return self._spans[minutes, steps]


class Cvodes(Integrator):
    """The reference: SUNDIALS' CVODES at tight tolerance, about a hundred times slower."""

    def __init__(self, ode: Ode) -> None:
        super().__init__(ode)
        z = ca.vertcat(ode.x, ca.SX.sym("q", len(ode.fluxes)))
        row, time = ca.SX.sym("row", self._width), ca.SX.sym("t")
        influent, noise, _ = self._split(row)
        slope = ca.SX.sym("slope", influent.numel())
        rhs = ode.function(ca.vertcat(ode.rhs, column(ode.fluxes.values())))
        change = rhs(ode.x, ode.p, influent + time * slope, noise) / MINUTES_PER_DAY
        self._problem = {"x": z, "t": time, "p": ca.vertcat(ode.p, row, slope), "ode": change}
        self._solvers: dict[int, ca.Function] = {}
        metered = ode.function(column(ode.signals[name] for name in ode.meters))
        self._meters = ca.Function("m", [z, ode.p, row], [metered(ode.x, ode.p, influent, noise)])
        sampled = ca.vertcat(self._sample(ode.x, row, ca.SX(1)), z[ode.x.numel() :])
        self._take_samples = ca.Function("sample", [z, ode.p, row], [sampled])

    def advance(self, z: Array, parameters: Array, rows: Array) -> tuple[Array, Array]:
        influent = rows[:, : len(self._ode.influent)]
        straight = np.allclose(np.diff(influent, 2, axis=0), 0, atol=1e-5 * abs(influent).max(0))
        # The solver restarts wherever an input jumps or bends.
        length = len(rows) - 1 if straight and self._width == influent.shape[1] else 1
        if length not in self._solvers:
            options = {"abstol": 1e-8, "reltol": 1e-8, "max_num_steps": 100_000}
            grid = list(range(1, length + 1))
            self._solvers[length] = ca.integrator("cv", "cvodes", self._problem, 0, grid, options)
        meters = []
        for first in range(0, len(rows) - 1, length):
            slope = (influent[first + length] - influent[first]) / length
            try:
                solved = self._solvers[length](x0=z, p=np.r_[parameters, rows[first], slope])
            except RuntimeError as error:
                raise ComputationError(f"CVODES failed: {str(error).splitlines()[-1]}") from None
            path = np.column_stack([z, solved["xf"].full()])
            meters.append(self._meters(path[:, :-1], parameters, rows[first : first + length].T))
            z = self._take_samples(path[:, -1], parameters, rows[first + length]).full().ravel()
        return z, ca.horzcat(*meters).full().T


INTEGRATORS: dict[str, type[Integrator]] = {"rosenbrock": Rosenbrock, "cvodes": Cvodes}
