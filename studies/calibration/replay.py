"""The model's course under an experiment, and its derivatives by the constants."""

from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np
import pandas as pd
from scipy.linalg import lstsq

from mpc.model.prediction import predictor_for
from plant.checks.health import diagnose
from plant.errors import ComputationError
from plant.maths import Array
from plant.numerics.buffers import BoundFunction
from plant.numerics.ode import Ode, column
from plant.numerics.solvers import find_steady_state
from plant.quantities import SAMPLES_PER_DAY
from plant.simulation import Simulation
from studies.calibration.experiment import TRANSFER, Experiment

_STEPS_PER_SAMPLE = 3
_SAMPLES_PER_CALL = 24


def _parameter(name: str) -> str:
    return f"control.{name}" if name == TRANSFER else f"kinetics.{name}"


class Replay:
    """Values come from the exact simulator, and derivatives from the predictor's smooth steps.

    A fit therefore ends where the simulator's own errors are least: a slope that is slightly
    off only slows the way there.
    """

    def __init__(self, experiment: Experiment, constants: Sequence[str]) -> None:
        self.experiment, self.constants = experiment, list(constants)
        self._exact, self._smooth = experiment.wire(), experiment.wire(smoothing=1.0)
        outputs = column(self._smooth.signals[name] for name in experiment.observed)
        self._predictor = predictor_for(
            self._smooth, [*map(_parameter, constants)], outputs, ["forward"]
        )
        self._stretches: dict[int, BoundFunction] = {}
        inputs = experiment.inputs
        self._start = float(inputs.frame.index[0])
        self._mean = inputs.between(self._start, 0).mean()

    def run(self, values: Mapping[str, float], until: float) -> tuple[pd.DataFrame, list[str]]:
        """The observed signals each 15 minutes from day 0, and any doubts about that run."""
        ode, experiment = self._with(self._exact, values), self.experiment
        state = find_steady_state(ode, self._mean)
        record = Simulation(ode, experiment.inputs.first(until), state).finish()
        return record.signals.loc[-1e-6:, list(experiment.observed)], diagnose(
            experiment.plant, ode, record
        )

    def slopes(self, values: Mapping[str, float], names: Sequence[str], until: float) -> Array:
        """By sample, signal and name: the signal's change per relative change of that constant."""
        ode, predictor = self._with(self._smooth, values), self._predictor
        u, fixed = (
            np.array([ode.values[name] for name in predictor.inputs]),
            predictor.constants(ode),
        )
        seeds = np.array([np.where(np.array(self.constants) == name, u, 0.0) for name in names])
        rest = dict(zip(ode.states, find_steady_state(ode, self._mean), strict=True))
        x = np.array([rest[name] for name in predictor.states])
        # The steady state that the run starts from moves with the constants too.
        by_state, by_constant, *_ = predictor.linearisation()(x, u, fixed, self._mean.to_numpy())
        tangents = lstsq(by_state.full(), -by_constant.full() @ seeds.T)[0].T

        count = round((until - self._start) * SAMPLES_PER_DAY) + 1
        stretch, found = self._stretch(len(names)), []
        middles = (np.arange(_SAMPLES_PER_CALL * _STEPS_PER_SAMPLE) + 0.5) / _STEPS_PER_SAMPLE
        for first in range(0, count, _SAMPLES_PER_CALL):
            rows = self.experiment.inputs.at(self._start + (first + middles) / SAMPLES_PER_DAY)
            x, tangents, outputs = (
                a.copy() for a in stretch(x, u, fixed, rows, tangents.squeeze(), seeds.squeeze())
            )
            found.append(outputs.reshape(len(names), _SAMPLES_PER_CALL, -1).transpose(1, 2, 0))
        slopes: Array = np.concatenate(found)[round(-self._start * SAMPLES_PER_DAY) : count]
        if not np.isfinite(slopes).all():
            raise ComputationError("the model's sensitivities are not finite for these data")
        return slopes

    def _with(self, ode: Ode, values: Mapping[str, float]) -> Ode:
        ode.values |= {_parameter(name): value for name, value in values.items()}
        return ode

    def _stretch(self, directions: int) -> BoundFunction:
        """Some hours of the state and its tangents, with the outputs' tangents at each sample."""
        if directions not in self._stretches:
            step, observe = self._predictor.step, self._predictor.observe
            x, u, fixed = (ca.MX.sym("a", step.size1_in(i)) for i in range(3))
            rows = ca.MX.sym("rows", step.size1_in(3), _SAMPLES_PER_CALL * _STEPS_PER_SAMPLE)
            state, outputs = x, []
            for k in range(rows.size2()):
                outputs += [] if k % _STEPS_PER_SAMPLE else [observe(state, u, fixed, rows[:, k])]
                state = step(state, u, fixed, rows[:, k], 1 / (SAMPLES_PER_DAY * _STEPS_PER_SAMPLE))
            dx, du = ca.MX.sym("dx", x.numel(), directions), ca.MX.sym("du", u.numel(), directions)
            moved = ca.jtimes(ca.vertcat(state, *outputs), ca.vertcat(x, u), ca.vertcat(dx, du))
            results = [state, ca.densify(moved[: x.numel(), :]), ca.densify(moved[x.numel() :, :])]
            self._stretches[directions] = BoundFunction(
                ca.Function("stretch", [x, u, fixed, rows, dx, du], results)
            )
        return self._stretches[directions]
