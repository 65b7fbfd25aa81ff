"""What it means to advance an ODE by whole minutes, whatever the method.

Time runs on a grid of minutes, because sensor noise, sampling and commands do. Each minute has
a row of inputs: the influent at its start, the noise during it, and whether each sampled state
takes a sample at its start. The influent is linear from one row to the next.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import casadi as ca

from plant.numerics.buffers import BoundFunction
from plant.numerics.kernel import aligned
from plant.numerics.ode import Ode, column
from plant.quantities import SAMPLE_MINUTES

Advance: TypeAlias = Callable[[int, int], None]
"""Goes from one minute of a stretch to a later one, or to the same."""


def row_width(ode: Ode) -> int:
    """The number of inputs in a minute's row."""
    return len(ode.influent) + len(ode.noise) + sum(bool(s.period) for s in ode.states.values())


class Stretch:
    """The arrays of some days of simulation, each with the runs along its last axis.

    `z` is the present state, followed by the integrals of the fluxes, and `now` has the present
    signals. `states` and `signals` record those at the start of every 15th minute, and `meters`
    at the start of every minute. `failed` is 0, or one more than the minute in which a run failed.
    """

    def __init__(self, ode: Ode, minutes: int, lanes: int) -> None:
        size, samples = len(ode.states) + len(ode.fluxes), minutes // SAMPLE_MINUTES
        self.lanes = lanes
        self.z = aligned(size, lanes)
        self.parameters = aligned(len(ode.parameters), lanes)
        self.rows = aligned(minutes + 1, row_width(ode), lanes)
        self.now = aligned(len(ode.signals), lanes)
        self.states = aligned(samples, size, lanes)
        self.signals = aligned(samples, len(ode.signals), lanes)
        self.meters = aligned(minutes, len(ode.meters), lanes)
        self.failed = aligned(lanes)


class Integrator(ABC):
    """A method of integration for one form of ODE."""

    failure: str
    """Why a run fails with this method, and what to try."""

    def __init__(self, ode: Ode) -> None:
        self._ode = ode
        self._sampled = [name for name, state in ode.states.items() if state.period]
        self._z = ca.vertcat(ode.x, ca.SX.sym("q", len(ode.fluxes)))
        self._row = ca.vertcat(ode.d, ode.w, ca.SX.sym("due", len(self._sampled)))
        self._signals, self._meters = (
            ca.Function(
                "read", [self._z, ode.p, self._row], [column(ode.signals[name] for name in names)]
            )
            for names in (ode.signals, ode.meters)
        )

    def is_native(self, lanes: int) -> bool:
        """Whether it runs as machine code for so many runs at once. Otherwise it takes only one."""
        return False

    @abstractmethod
    def bind(self, stretch: Stretch) -> Advance:
        """Start afresh on the runs in `stretch`."""

    def _recording(self, stretch: Stretch, integrate: Advance) -> Advance:
        """For one run. `integrate` moves `z` on and fills `meters`, at most to the next sample."""
        signals = BoundFunction(self._signals)
        z, parameters, rows = stretch.z[:, 0], stretch.parameters[:, 0], stretch.rows[..., 0]

        def advance(minute: int, end: int) -> None:
            while minute < end and not stretch.failed[0]:
                sample, since = divmod(minute, SAMPLE_MINUTES)
                if not since:
                    stretch.states[sample] = stretch.z
                    (stretch.signals[sample, :, 0],) = signals(z, parameters, rows[minute])
                integrate(minute, minute := min(end, (sample + 1) * SAMPLE_MINUTES))
            (stretch.now[:, 0],) = signals(z, parameters, rows[end])

        return advance

    def _split(self, row: ca.SX) -> list[ca.SX]:
        influent, noise = len(self._ode.influent), len(self._ode.noise)
        return list(ca.vertsplit(row, [0, influent, influent + noise, row.numel()]))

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
