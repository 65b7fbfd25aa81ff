"""A simulation that is advanced from outside, and the record that it leaves."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from plant.errors import ComputationError
from plant.influent.series import Influent
from plant.maths import Array
from plant.numerics.ode import Ode
from plant.numerics.solvers import solvers_for
from plant.quantities import MINUTES_PER_DAY, SAMPLE_MINUTES


@dataclass(frozen=True)
class Record:
    """What a simulation went through, by time in days.

    `signals`, `states` and the integrals of the `fluxes` have a row every 15 minutes, both
    ends included. `meters` has a row for the start of every minute, so that an actuator which
    switches between two samples is still costed for what it did.
    """

    signals: pd.DataFrame
    states: pd.DataFrame
    fluxes: pd.DataFrame
    meters: pd.DataFrame


class Simulation:
    """Runs `ode` from `state` over the whole of `influent`, as far as each `advance` says."""

    def __init__(
        self, ode: Ode, influent: Influent, state: Array, seed: int = 0, method: str = "rosenbrock"
    ) -> None:
        solvers = solvers_for(ode)
        self._ode, self._influent = ode, influent
        self._integrator, self._signals = solvers.integrator(method), solvers.signals
        self._integrator.reset()
        self.native = self._integrator.native
        self._first: int = round(influent.frame.index[0] * MINUTES_PER_DAY)
        self._length: int = round(influent.end * MINUTES_PER_DAY) - self._first
        self.minute: int = 0
        self._z = np.concatenate([state, np.zeros(len(ode.fluxes))])
        self._parameters = ode.parameter_values()
        self._parameter_index = {name: i for i, name in enumerate(ode.parameters)}
        self._signal_index = {name: i for i, name in enumerate(ode.signals)}
        self._periods = np.array([s.period for s in ode.states.values() if s.period], dtype=int)
        # A stream per sensor, so that every controller meets the same noise on the same sensor.
        self._noise = [np.random.default_rng([seed, zlib.crc32(n.encode())]) for n in ode.noise]
        self._next_noise = [stream.standard_normal() for stream in self._noise]
        self._rows = self._rows_for_next_day()
        samples = self._length // SAMPLE_MINUTES + 1
        self._past_states = np.empty((samples, len(self._z)))
        self._past_signals = np.empty((samples, len(ode.signals)))
        self._past_meters = np.empty((self._length, len(ode.meters)))

    @property
    def time(self) -> float:
        """The present time in days."""
        return (self._first + self.minute) / MINUTES_PER_DAY

    @property
    def remaining(self) -> int:
        """Minutes left to simulate."""
        return self._length - self.minute

    @property
    def state(self) -> Array:
        """The present state, in the order of the ODE's states."""
        return self._z[: len(self._ode.states)]

    def read(self, names: Sequence[str]) -> list[float]:
        """The present values of signals."""
        values = self._evaluate()
        return [float(values[self._signal_index[name]]) for name in names]

    def set(self, values: Mapping[str, float]) -> None:
        """Give parameters new values from now on."""
        for name, value in values.items():
            self._parameters[self._parameter_index[name]] = value

    def advance(self, minutes: int) -> None:
        """Simulate the next `minutes`, or what remains."""
        goal = self.minute + min(minutes, self.remaining)
        while self.minute < goal:
            since_sample, row = self.minute % SAMPLE_MINUTES, self.minute % MINUTES_PER_DAY
            if not since_sample:
                self._take_sample()
            span = min(SAMPLE_MINUTES - since_sample, goal - self.minute)
            try:
                self._z, self._past_meters[self.minute : self.minute + span] = (
                    self._integrator.advance(
                        self._z, self._parameters, self._rows[row:][: span + 1]
                    )
                )
            except ComputationError as error:
                raise ComputationError(
                    f"the simulation failed on day {self.time:.2f}: {error}"
                ) from None
            self.minute += span
            if row + span == MINUTES_PER_DAY:
                self._rows = self._rows_for_next_day()

    def finish(self) -> Record:
        """Simulate what remains, and hand over the record."""
        self.advance(self.remaining)
        self._take_sample()
        ode, size = self._ode, len(self._ode.states)
        days = pd.Index((self._first + np.arange(self._length + 1)) / MINUTES_PER_DAY, name="day")
        samples = days[::SAMPLE_MINUTES]
        return Record(
            pd.DataFrame(self._past_signals, samples, list(ode.signals), copy=False),
            pd.DataFrame(self._past_states[:, :size], samples, list(ode.states), copy=False),
            pd.DataFrame(self._past_states[:, size:], samples, list(ode.fluxes), copy=False),
            pd.DataFrame(self._past_meters, days[:-1], ode.meters, copy=False),
        )

    def _evaluate(self) -> Array:
        row, size = self._rows[self.minute % MINUTES_PER_DAY], len(self._ode.influent)
        return self._signals(
            self.state, self._parameters, row[:size], row[size:][: len(self._noise)]
        )[0]

    def _take_sample(self) -> None:
        self._past_states[self.minute // SAMPLE_MINUTES] = self._z
        self._past_signals[self.minute // SAMPLE_MINUTES] = self._evaluate()

    def _rows_for_next_day(self) -> Array:
        minutes = self.minute + np.arange(MINUTES_PER_DAY + 1)
        noise = [
            np.append(first, stream.standard_normal(MINUTES_PER_DAY))
            for first, stream in zip(self._next_noise, self._noise, strict=True)
        ]
        self._next_noise = [series[-1] for series in noise]
        influent = self._influent.at((self._first + minutes) / MINUTES_PER_DAY)
        due = minutes[:, None] % self._periods == 0
        return np.ascontiguousarray(np.column_stack([influent, *noise, due]))
