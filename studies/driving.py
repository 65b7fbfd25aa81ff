"""Calling a controller as the simulation goes, and breaking its sensors on request."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from numbers import Real

import numpy as np

from mpc.controller import Controller
from plant.errors import InputError, suggest
from plant.faults import Fault
from plant.instruments import MINUTES_PER_DAY
from plant.simulation import Simulation
from studies.strategy import Wiring


def drive(
    simulation: Simulation,
    wiring: Wiring,
    label: str,
    faults: Sequence[Fault],
    progress: Callable[[float], None] | None,
) -> list[str]:
    """Run until the influent ends; return warnings about what was injected or corrected."""
    controller, panel, total = wiring.controller, wiring.panel, simulation.remaining
    supervisory = type(controller).step is not Controller.step
    interval = controller.interval_minutes if supervisory else MINUTES_PER_DAY
    signals = list(panel.readings.values())
    saboteur = _Saboteur(simulation, [f for f in faults if f"{f.signal}.reading" in signals])
    corrected: Counter[str] = Counter()
    while simulation.remaining:
        missing = saboteur.act()
        if simulation.minute % interval == 0:
            values = zip(panel.readings.items(), simulation.read(signals), strict=True)
            readings = {
                name: math.nan if key in missing else value for (name, key), value in values
            }
            commands = controller.step(simulation.time, readings)
            simulation.set(_checked(commands, wiring, label, corrected))
        simulation.advance(min(interval - simulation.minute % interval, saboteur.minutes_to_next()))
        if progress and simulation.minute % MINUTES_PER_DAY < interval:
            progress(simulation.minute / total)
    return [
        f"Injected fault: {fault.signal} {fault.kind} from day {fault.start:g} to {fault.end:g}."
        for fault in faults
    ] + [f"The controller gave {what} in {count} steps." for what, count in corrected.items()]


def _checked(
    commands: object, wiring: Wiring, label: str, corrected: Counter[str]
) -> dict[str, float]:
    """Commands as parameter values within their ranges."""
    if not isinstance(commands, Mapping):
        cause = f"`step` returned {type(commands).__name__}"
        raise InputError(label, cause, "Return a dictionary, empty for no change.")
    knobs, parameters = wiring.panel.knobs, {}
    for name, given in commands.items():
        if (knob := knobs.get(name)) is None:
            remedy = f"Add it to `sets`. {suggest(str(name), knobs) if knobs else ''}"
            raise InputError(label, f"`step` returned unknown '{name}'", remedy)
        if not isinstance(given, Real | np.bool_) or math.isnan(value := float(given)):
            corrected[f"no number for '{name}', which kept its last value,"] += 1
            continue
        if not knob.low - 1e-9 <= value <= knob.high * (1 + 1e-9):
            corrected[f"'{name}' outside {knob.low:g} to {knob.high:g}, which was clipped,"] += 1
        parameters[knob.parameter] = min(max(value, knob.low), knob.high)
    return parameters


class _Saboteur:
    """Switches each fault on and off at its minute."""

    def __init__(self, simulation: Simulation, faults: Sequence[Fault]) -> None:
        self._simulation = simulation

        def minute(day: float) -> int:
            return max(0, round((day - simulation.time) * MINUTES_PER_DAY))

        events = [(minute(fault.start), True, fault) for fault in faults]
        events += [(minute(fault.end), False, fault) for fault in faults]
        self._events = sorted(
            (event for event in events if minute(event[2].start) < minute(event[2].end)),
            key=lambda event: event[:2],
        )
        self._missing: set[str] = set()

    def act(self) -> set[str]:
        """Do what is due now, and name the readings that are missing."""
        while self._events and self._events[0][0] <= self._simulation.minute:
            _, begins, fault = self._events.pop(0)
            key = f"{fault.signal}.reading"
            value = fault.value if fault.kind == "stuck" else self._simulation.read([key])[0]
            self._simulation.set(
                {f"{fault.signal}.fault": begins, f"{fault.signal}.fault.value": value}
            )
            (self._missing.add if begins and fault.kind == "missing" else self._missing.discard)(
                key
            )
        return self._missing

    def minutes_to_next(self) -> int:
        """How long the simulation may run before `act` is needed again."""
        simulation = self._simulation
        return self._events[0][0] - simulation.minute if self._events else simulation.remaining
