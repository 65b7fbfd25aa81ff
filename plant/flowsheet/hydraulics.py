"""Where the water goes: flows in m3/d, from numbers or from symbols."""

from dataclasses import dataclass

from plant.description.plant import Plant
from plant.description.tables import units_of
from plant.kinetics.matrix import Named
from plant.maths import Value, minimum


@dataclass(frozen=True)
class Flows:
    """What each tank passes `onward`, with the effluent's too, and the flows around the tanks.

    `through` has each unit's inflow and onward flow, and `feed` is what reaches the tanks of the
    influent. `wasted` is by the unit or the tank with a membrane that it leaves, or `settler`.
    Of all that, only `cake` leaves the plant; the rest is `reject` water.
    """

    onward: dict[str, Value]
    through: dict[str, tuple[Value, Value]]
    feed: Value
    wasted: dict[str, Value]
    cake: Value
    reject: Value


def nitrate_recycle(plant: Plant) -> tuple[str, str] | None:
    """The recycle that brings nitrate to an anoxic zone, and that zone's last tank.

    Of several such zones it is the last. A zone after the recycle's source has none.
    """
    order, aerated = [tank.name for tank in plant.tanks], plant.aerated_tanks
    for i in reversed(range(len(order) - 1)):
        if order[i] not in aerated and order[i + 1] in aerated:
            for name, recycle in plant.named_recycles.items():
                if not recycle.circulation and order.index(recycle.to) <= i < order.index(
                    recycle.source
                ):
                    return name, order[i]
    return None


def paced_flows(
    plant: Plant, inflow: Value, values: Named, smoothing: float = 0.0
) -> dict[str, Value]:
    """The return and recycle flows that follow the inflow, unless a controller has taken over."""
    flows = {}
    for name, actuator in plant.actuators.items():
        if actuator.automatic and actuator.kind != "waste":
            top, automatic = values[f"{name}.top"], values[f"{name}.automatic"]
            paced = minimum(
                values[name] * inflow / values["plant.flow"], top, smoothing and top / 100
            )
            flows[name] = automatic * paced + (1 - automatic) * values[name]
    return flows


def find_flows(plant: Plant, inflow: Value, values: Named) -> Flows:
    """`values` has the actuators, volumes and feed shares, by their names as parameters."""
    units, through = units_of(plant), {}

    def along(line: str, flow: Value) -> Value:
        for name, unit in units.items():
            if unit.line == line:
                through[name] = flow, (flow := unit.onward_flow(flow, values))
        return flow

    feed = along("influent", inflow)
    wasted = {name: before - after for name, (before, after) in through.items()}
    for name in (tank.name for tank in plant.tanks if tank.srt):
        wasted[name] = values[f"{name}.volume"] / values[f"{name}.srt"]
    wasted |= {"settler": values["waste.flow"]} if plant.settler else {}
    cake = along("sludge", sludge := sum(wasted.values()))
    reject = sludge - cake
    onward, passing = {}, 0.0
    for tank in plant.tanks:
        passing = passing + values.get(f"{tank.name}.feed", 0.0) * feed
        passing = passing + values.get(f"{tank.name}.carbon", 0.0) - wasted.get(tank.name, 0.0)
        if plant.settler and tank.name == plant.return_tank:
            passing = passing + values["return.flow"]
        if tank.name == plant.reject_tank:
            passing = passing + reject
        for name, recycle in plant.named_recycles.items():
            direction = (recycle.to == tank.name) - (recycle.source == tank.name)
            passing = passing + direction * values[f"{name}.flow"]
        onward[tank.name] = passing
    if plant.settler:
        passing = passing - values["return.flow"] - values["waste.flow"]
    return Flows(onward | {"effluent": passing}, through, feed, wasted, cake, reject)
