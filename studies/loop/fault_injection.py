"""Breaking a simulation's sensors, each at its minute."""

from collections import deque
from collections.abc import Mapping, Sequence

from plant.description.parts import Sensor
from plant.flowsheet.faults import Fault
from plant.quantities import MINUTES_PER_DAY
from plant.simulation import Simulation

_SWEEP_MINUTES = 120


class FaultInjector:
    """Switches each fault on and off at its minute."""

    def __init__(
        self, simulation: Simulation, faults: Sequence[Fault], sensors: Mapping[str, Sensor]
    ) -> None:
        self._simulation, self._sensors = simulation, sensors

        def minute(day: float) -> int:
            return max(0, round((day - simulation.time) * MINUTES_PER_DAY))

        events = [(minute(fault.start), True, fault) for fault in faults]
        events += [(minute(fault.end), False, fault) for fault in faults]
        lasting = (event for event in events if minute(event[2].start) < minute(event[2].end))
        self._events = deque(sorted(lasting, key=lambda event: event[:2]))
        self._active: list[Fault] = []
        self._missing: set[str] = set()

    def act(self) -> set[str]:
        """Do what is due now, and name the readings that are missing."""
        while self._events and self._events[0][0] <= self._simulation.minute:
            _, begins, fault = self._events.popleft()
            (self._active.append if begins else self._active.remove)(fault)
            # A calibration may fall within a fault, and must not end it.
            own = [other for other in self._active if other.signal == fault.signal]
            stuck = [other.value for other in own if other.kind == "stuck"]
            value = (stuck or self._simulation.read([f"{fault.signal}.reading"]))[-1]
            self._simulation.set(
                {f"{fault.signal}.fault": bool(own), f"{fault.signal}.fault.value": value}
            )
            self._missing = {f"{f.signal}.reading" for f in self._active if f.kind == "missing"}
        for fault in self._active:
            if fault.kind == "sweeping" and (limits := self._sensors[fault.signal].range):
                share = abs(2 * (self._simulation.minute / _SWEEP_MINUTES % 1) - 1)
                value = limits[0] + share * (limits[1] - limits[0])
                self._simulation.set({f"{fault.signal}.fault.value": value})
        return self._missing

    def minutes_to_next(self) -> int:
        """How long the simulation may run before `act` is needed again."""
        simulation = self._simulation
        if self._active and any(fault.kind == "sweeping" for fault in self._active):
            return 1
        return (self._events[0][0] if self._events else simulation.length) - simulation.minute
