"""Calling a controller as the simulation goes."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from numbers import Real

import numpy as np

from mpc.controller import Controller
from plant.errors import InputError, suggest
from plant.flowsheet.faults import Fault, calibration_gaps
from plant.flowsheet.instruments import installed_sensors
from plant.quantities import MINUTES_PER_DAY
from plant.simulation import Simulation
from studies.interrupts import stop_if_interrupted
from studies.loop.controller_records import fallback_warnings
from studies.loop.fault_injection import FaultInjector
from studies.loop.strategy import Wiring, checked_interval


def drive(
    simulation: Simulation,
    wiring: Wiring,
    label: str,
    faults: Sequence[Fault],
    progress: Callable[[float], None] | None,
) -> list[str]:
    """Run until the influent ends; return warnings about fallbacks, faults and corrections."""
    controller, panel, total = wiring.controller, wiring.panel, simulation.remaining
    supervisory = type(controller).step is not Controller.step
    signals = list(panel.readings.values())
    sensors = installed_sensors(wiring.plant) if panel.realistic else {}
    gaps = calibration_gaps(
        sensors.values(), simulation.time, simulation.time + total / MINUTES_PER_DAY
    )
    felt = [fault for fault in (*gaps, *faults) if f"{fault.signal}.reading" in signals]
    injector = FaultInjector(simulation, felt, sensors)
    due = steps = days = 0
    corrected: Counter[str] = Counter()
    while simulation.remaining:
        stop_if_interrupted()
        missing = injector.act()
        if simulation.minute == due:
            values = zip(panel.readings.items(), simulation.read(signals), strict=True)
            readings = {
                name: math.nan if key in missing else value for (name, key), value in values
            }
            commands = controller.step(simulation.time, readings)
            simulation.set(_checked(commands, wiring, label, corrected))
            due += checked_interval(controller, label) if supervisory else MINUTES_PER_DAY
            steps += 1
        simulation.advance(min(due - simulation.minute, injector.minutes_to_next()))
        if progress and days < (days := simulation.minute // MINUTES_PER_DAY):
            progress(simulation.minute / total)
    injected = [
        f"Injected fault: {fault.signal} {fault.kind} from day {fault.start:g} to {fault.end:g}."
        for fault in faults
    ]
    slips = [f"The controller gave {what} in {count} steps." for what, count in corrected.items()]
    return [*fallback_warnings(controller, steps), *injected, *slips]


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
