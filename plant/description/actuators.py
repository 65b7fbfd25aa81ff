"""What can be moved in a plant, and how far."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from plant.files.schema import Key, Table
from plant.units.entries import BENCHMARK_FLOW
from plant.units.settler import Settler
from plant.units.tank import Recycle, Tank
from plant.units.unit import ActuatorKind, Unit

_UNITS = {"kla": "1/d", "srt": "d", "temperature": "degC"}
_SHORTEST_SRT = 0.05


@dataclass(frozen=True)
class Actuator:
    """Something that a controller can move, from `low` to `high`; `key` is its file entry."""

    kind: ActuatorKind
    value: float
    low: float
    high: float
    key: Key

    @property
    def unit(self) -> str:
        """The unit of its values."""
        return _UNITS.get(self.kind, "m3/d")


def list_actuators(
    tanks: Sequence[Tank],
    recycles: Mapping[str, Recycle],
    settler: Settler | None,
    units: Mapping[str, Unit],
    flow: float,
) -> dict[str, Actuator]:
    """Every actuator by name. Upper limits that are left out are BSM1's, scaled to the `flow`."""
    found = {}

    def add(name: str, kind: ActuatorKind, table: Table, key: Key, usual: float) -> None:
        value = getattr(table, str(key[-1])) or 0.0
        high = getattr(table, f"{key[-1]}_max", None)
        low = min(value, _SHORTEST_SRT) if kind == "srt" else 0.0
        found[name] = Actuator(kind, value, low, max(value, usual) if high is None else high, key)

    for i, tank in enumerate(tanks):
        if tank.aerated:
            add(f"{tank.name}.kla", "kla", tank, ("tank", i, "kla"), 360.0)
        if tank.dosed:
            add(
                f"{tank.name}.carbon",
                "carbon",
                tank,
                ("tank", i, "carbon"),
                5 * flow / BENCHMARK_FLOW,
            )
        if tank.srt:
            add(f"{tank.name}.srt", "srt", tank, ("tank", i, "srt"), 365.0)
    for i, (name, recycle) in enumerate(recycles.items()):
        add(f"{name}.flow", "recycle", recycle, ("recycle", i, "flow"), 5 * flow)
    if settler:
        add("return.flow", "return", settler, ("settler", "return_flow"), 2 * flow)
        add("waste.flow", "waste", settler, ("settler", "waste_flow"), 0.1 * flow)
    for name, unit in units.items():
        for entry, (kind, usual) in unit.movable.items():
            add(f"{name}.{entry}", kind, unit, (name, entry), usual)
    return found
