"""Reasons not to start a simulation, and reasons to doubt one."""

from typing import Any

import numpy as np

from plant.description.plant import Plant
from plant.errors import InputError
from plant.files.schema import Source
from plant.flowsheet.hydraulics import find_flows
from plant.flowsheet.instruments import installed_sensors
from plant.influent.series import Influent
from plant.kinetics.roles import component_of
from plant.numerics.ode import Ode
from plant.simulation import Record

_BALANCE_TOLERANCE = 0.003
_DRIFT_TOLERANCE = 0.02
_NEGATIVE_TOLERANCE = 0.02  # of a state's scale: the integrator's own error near zero is smaller
_SATURATED = 0.05  # of the time
_WASHED_OUT = 0.01  # of living sludge's concentration
_LOW_ALKALINITY = 0.5  # mol/m3; nitrification in a real plant slows from about 1.5


def check_flows(plant: Plant, influent: Influent, source: Source) -> None:
    """Refuse fixed flows that would leave a pipe running backwards at the lowest inflow."""
    day, lowest = influent.frame["flow"].idxmin(), influent.frame["flow"].min()
    flows = find_flows(plant, lowest, plant.parameters).onward
    when = f"{lowest:g} m3/d on day {day:.2f} of {influent.label}"
    if flows.pop("effluent") < 0 and plant.settler:
        raise InputError(
            source.place(("settler", "waste_flow")),
            f"the waste flow of {plant.settler.waste_flow:g} m3/d is above the inflow, {when}",
            "Lower it, or check the inflow's unit and its thousands marks.",
        )
    for i, tank in enumerate(plant.tanks):
        if flows[tank.name] < 0:
            raise InputError(
                source.place(("tank", i, "srt") if tank.srt else ("recycle",)),
                f"more is pumped out of '{tank.name}' than flows through it at an inflow of {when}",
                "Raise its sludge age." if tank.srt else "Lower the flow that bypasses it.",
            )


def imbalances(record: Record) -> dict[str, float]:
    """For COD and nitrogen: what the integration lost, as a share of what came in."""
    found = {}
    for quantity in sorted({name.partition(".")[0] for name in record.fluxes.columns}):
        entered, left, drift = (
            record.fluxes[f"{quantity}.{way}"].iloc[-1] for way in ("in", "out", "drift")
        )
        held = record.signals[f"plant.{quantity}"]
        found[quantity] = float(
            (entered + drift - left - held.iloc[-1] + held.iloc[0]) / (entered or 1)
        )
    return found


def saturated_sensors(plant: Plant, record: Record) -> list[str]:
    """Warnings about sensors whose range is too small for what they had to measure."""
    warnings = []
    for signal, sensor in installed_sensors(plant).items():
        if sensor.range and f"{signal}.reading" in record.signals:
            top, truth = sensor.range[1], record.signals[signal].loc[0:]
            if (share := (truth > top).mean()) > _SATURATED:
                warnings.append(
                    f"{signal} is above the top of its sensor's range, {top:g}, for {share:.0%} of "
                    f"the time, and reaches {truth.max():.3g}. Give its [[sensor]] a wider `range`."
                )
    return warnings


def washed_out(plant: Plant, state: Any) -> list[str]:
    """The wanted organisms of which no vessel holds enough, in a state by name."""
    return [
        component.description
        for name, component in plant.model.components.items()
        if component.biomass and not component.unwanted
        if max(state[f"{v}.{name}"] for v in plant.vessels) < _WASHED_OUT * component.seed
    ]


def diagnose(plant: Plant, ode: Ode, record: Record) -> list[str]:
    """Everything that makes this run's figures doubtful, in sentences."""
    doubts = [
        f"The {quantity} mass balance does not close: {abs(share):.1%} of the load is unaccounted "
        "for. Check the run with `--integrator cvodes`."
        for quantity, share in imbalances(record).items()
        if not abs(share) <= _BALANCE_TOLERANCE
    ]
    entered, drift = (record.fluxes.iloc[-1].get(f"nitrogen.{way}", 0) for way in ("in", "drift"))
    if abs(drift) > _DRIFT_TOLERANCE * entered > 0:
        doubts.append(
            "The nitrogen mass balance does not close: the settler model, which does not follow "
            f"the make-up of its solids, is off by {drift / entered:.1%} of the load."
        )
    lowest = record.states.min()
    tanks = plant.vessels
    ammonium, alkalinity = (component_of(plant.model, name) for name in ("nh4", "alkalinity"))
    for name, component in plant.model.components.items():
        worst = str(lowest[[f"{tank}.{name}" for tank in tanks]].idxmin())
        where = f"{lowest[worst]:.2g} {component.unit} in {worst.rpartition('.')[0]}"
        where += f" on day {record.states[worst].idxmin():.1f}"
        if name == alkalinity:
            if lowest[worst] < _LOW_ALKALINITY:
                doubts.append(
                    f"Alkalinity is exhausted: {where}. The pH would fall and stop nitrification, "
                    "which the model leaves out. Check the influent's alkalinity."
                )
        elif lowest[worst] < -_NEGATIVE_TOLERANCE * component.scale:
            reason = " The model lets heterotrophs grow without nitrogen: there is too much carbon."
            doubts.append(
                f"Negative concentration of {component.description}: {where}."
                + (reason if name == ammonium else "")
            )
        if component.biomass:
            richest = record.states[[f"{tank}.{name}" for tank in tanks]].max(axis=1)
            if component.description in washed_out(
                plant, record.states.iloc[int(richest.argmin())]
            ):
                doubts.append(
                    f"Washout of {component.description}: no tank holds more than "
                    f"{abs(richest.min()):.2f} g/m3 on day {richest.idxmin():.1f}. "
                    "Waste less sludge, or aerate more."
                )
    layers = [name for name in ode.states if name.startswith("settler.") and name.endswith(".tss")]
    if layers and lowest[layers].min() < -_NEGATIVE_TOLERANCE * ode.states[layers[0]].scale:
        doubts.append(f"Negative concentration of solids in {lowest[layers].idxmin()}.")
    for place in (*tanks, "effluent"):
        if np.any((flow := record.signals[f"{place}.flow"]) < -1e-6):
            doubts.append(
                f"The flow out of {place} runs backwards on day {flow.idxmin():.1f}: "
                "the controller draws more than comes in."
            )
    return doubts
