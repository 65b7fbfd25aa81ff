"""Where the water goes: flows in m3/d, from numbers or from symbols."""

from dataclasses import dataclass

from plant.description import Plant
from plant.kinetics.matrix import Named
from plant.maths import Value, minimum


@dataclass(frozen=True)
class Flows:
    """What each tank passes `onward`, with the effluent's too, and the sludge line.

    `wasted` is by the tank with a membrane that it leaves, or `settler`. Of all that, `digested`
    goes through the digester, and only `cake` leaves the plant; the rest is `reject` water.
    """

    onward: dict[str, Value]
    wasted: dict[str, Value]
    digested: Value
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
                if order.index(recycle.to) <= i < order.index(recycle.source):
                    return name, order[i]
    return None


def find_flows(plant: Plant, inflow: Value, values: Named) -> Flows:
    """`values` has the actuators, volumes and feed shares, by their names as parameters."""
    wasted = {
        tank.name: values[f"{tank.name}.volume"] / values[f"{tank.name}.srt"]
        for tank in plant.tanks
        if tank.srt
    }
    wasted |= {"settler": values["waste.flow"]} if plant.settler else {}
    digested, cake = 0.0, sum(wasted.values())
    if plant.digester:
        digested = minimum(values["digester.volume"] / values["digester.srt"], cake)
        cake = values["digester.cake"] * digested
    reject = sum(wasted.values()) - cake

    onward, passing = {}, 0.0
    for tank in plant.tanks:
        passing = passing + values.get(f"{tank.name}.feed", 0.0) * inflow
        passing = passing + values.get(f"{tank.name}.carbon", 0.0) - wasted.get(tank.name, 0.0)
        if plant.settler and tank.name == plant.return_tank:
            passing = passing + values["return.flow"]
        if plant.digester and tank.name == plant.reject_tank:
            passing = passing + reject
        for name, recycle in plant.named_recycles.items():
            direction = (recycle.to == tank.name) - (recycle.source == tank.name)
            passing = passing + direction * values[f"{name}.flow"]
        onward[tank.name] = passing
    if plant.settler:
        passing = passing - values["return.flow"] - values["waste.flow"]
    return Flows(onward | {"effluent": passing}, wasted, digested, cake, reject)
