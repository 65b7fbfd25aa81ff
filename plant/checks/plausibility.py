"""Entries of a plant file that are possible, but more likely meant in another unit.

The ranges are wide: they hold every ordinary plant, and leave out the usual slips, which are
factors of 3 (feet) to 1,000.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

from plant.data.signals import quantity_of
from plant.description.plant import Plant
from plant.files.schema import Key
from plant.quantities import MINUTES_PER_DAY
from plant.units.settler import SETTLING_CONSTANTS, Settler

_FLOW = 'A bare flow is in m3/d; write another as "750 m3/h", "5 L/s" or "4.2 MGD"'
_VOLUME = 'Bare numbers are in m3 and m3/d; write others as "1.5 MG" or "750 m3/h"'
_LENGTH = 'A bare number is in metres; write feet as "14 ft"'
_KLA = 'A bare KLa is per day: 190 is the same as "7.9 1/h"'
_MASS = 'A bare concentration is in g/m3; write another as "0.4 kg/m3"'
_HIGHEST_KLA = 1000.0  # 1/d, beyond even a densely packed high-rate tank
_HIGHEST_HOURLY_KLA = 20.0
_SATURATION = 8.0  # g/m3 of oxygen
_OXYGEN_PER_NITROGEN = 4.57


@dataclass(frozen=True)
class _Check:
    """The entry at `key`, in words `what`, should lie in the range `usual`."""

    key: Key
    value: float | None
    unit: str
    usual: tuple[float, float]
    remedy: str
    what: str = ""
    beside: str = ""


def doubtful_entries(plant: Plant, inflow: float | None = None) -> list[str]:
    """A warning for each. The mean `inflow` in m3/d counts where the file gives no flow."""
    stated = inflow is None or "flow" in plant.influent.model_fields_set
    flow = plant.influent.flow if stated or not inflow else inflow
    checks = (*_sewage(plant), *_tanks(plant, flow), *_flows(plant, flow), *_constants(plant))
    return [
        f"{plant.source.place(check.key)}: {check.what or f'a {check.key[-1]}'} of "
        f"{check.value:,.6g} {check.unit} is very "
        f"{'little' if check.value < check.usual[0] else 'much'}{check.beside}. {check.remedy}."
        for check in checks
        # Zero means that a thing is off, in any unit.
        if check.value and not check.usual[0] <= check.value <= check.usual[1]
    ]


def _for(flow: float) -> str:
    return f" for an inflow of {flow:,.6g} m3/d"


def _sewage(plant: Plant) -> Iterator[_Check]:
    for name, what, remedy in (
        ("cod", "a COD", _MASS),
        ("nh4", "an ammonium concentration", _MASS),
        ("alkalinity", "an alkalinity", 'Give mol/m3, or write it as "110 mg/L as CaCO3"'),
    ):
        quantity, value = quantity_of(f"influent.{name}"), getattr(plant.influent, name)
        yield _Check(("influent", name), value, quantity.unit, quantity.usually, remedy, what)
    remedy = 'A bare number is in degrees Celsius; write Fahrenheit as "43 degF"'
    yield _Check(("temperature",), plant.temperature, "C", (3, 38), remedy)
    yield _Check(("carbon_cod",), plant.carbon_cod, "g/m3", (5e3, 3e6), _MASS)


def _tanks(plant: Plant, flow: float) -> Iterator[_Check]:
    volume, beside = sum(tank.volume for tank in plant.tanks), _for(flow)
    held = (flow / 24, 5 * flow)
    yield _Check(("tank",), volume, "m3", held, _VOLUME, "a total volume", beside)
    demand = flow * (plant.influent.cod + _OXYGEN_PER_NITROGEN * plant.influent.nh4)
    for i, tank in enumerate(plant.tanks):
        if held[0] <= volume <= held[1]:
            usual = (flow / MINUTES_PER_DAY, inf)
            yield _Check(("tank", i, "volume"), tank.volume, "m3", usual, _VOLUME, beside=beside)
        yield _Check(("tank", i, "depth"), tank.depth, "m", (0, 11), _LENGTH)
        remedy = 'A bare dose is in m3/d; write another as "20 L/h", and check `carbon_cod`'
        for name, most in (("carbon", 1), ("carbon_max", 10)):
            usual = (0, most * demand / plant.carbon_cod)
            dose = getattr(tank, name)
            yield _Check(("tank", i, name), dose, "m3/d", usual, remedy, "a dose", beside)
    for name in ("kla", "kla_max"):
        rates = [getattr(tank, name) or 0.0 for tank in plant.tanks]
        # Little air in one tank is ordinary. Too little in all of them together is not.
        supply = _SATURATION * sum(
            (rate or tank.kla or 0.0) * tank.volume
            for rate, tank in zip(rates, plant.tanks, strict=True)
        )
        for i, rate in enumerate(rates):
            starved = supply < 0.25 * demand and i == rates.index(max(rates))
            usual = (_HIGHEST_HOURLY_KLA * starved, _HIGHEST_KLA)
            yield _Check(("tank", i, name), rate, "1/d", usual, _KLA, "a KLa")
    if digester := plant.digester:
        usual = (0.002 * flow, 5 * flow)
        yield _Check(("digester", "volume"), digester.volume, "m3", usual, _VOLUME, beside=beside)
        remedy = "A bare number is in days"
        yield _Check(("digester", "srt"), digester.srt, "d", (1, 200), remedy, "a sludge age")


def _flows(plant: Plant, flow: float) -> Iterator[_Check]:
    order, beside = [tank.name for tank in plant.tanks], _for(flow)
    # A ditch, which holds its water long, is described as tanks with a fast loop around them.
    most = 1000 if sum(tank.volume for tank in plant.tanks) > flow / 2 else 30
    for i, recycle in enumerate(plant.recycles):
        bypass = order.index(recycle.source) < order.index(recycle.to)
        usual = (0 if bypass else 0.2 * flow, most * flow)
        yield _Check(("recycle", i, "flow"), recycle.flow, "m3/d", usual, _FLOW, beside=beside)
    if settler := plant.settler:
        for name, low, high in (("waste_flow", 0.001, 0.25), ("return_flow", 0.1, 6)):
            value, usual = getattr(settler, name), (low * flow, high * flow)
            yield _Check(("settler", name), value, "m3/d", usual, _FLOW, beside=beside)
        remedy = 'Bare numbers are in m2 and m3/d; write others as "15700 ft2" or "750 m3/h"'
        usual = (flow / 100, flow / 2.5)
        yield _Check(("settler", "area"), settler.area, "m2", usual, remedy, "an area", beside)
        yield _Check(("settler", "height"), settler.height, "m", (0, 8), _LENGTH)


def _constants(plant: Plant) -> Iterator[_Check]:
    def near(key: Key, value: float, default: float, unit: str, factor: float) -> _Check:
        usual, remedy = (default / factor, default * factor), f"A bare number is in {unit}"
        return _Check(key, value, unit, usual, remedy, "a value", f" beside the usual {default:g}")

    for name, value in plant.kinetics.items():
        constant = plant.model.constants[name]
        if constant.unit and constant.value:
            # Rates per hour are off by 24. Published half-saturations differ by more than that.
            factor = 12 if constant.unit.endswith("/d") else 100
            yield near(("kinetics", name), value, constant.value, constant.unit, factor)
    units = ("m/d", "m/d", "m3/g", "m3/g", "", "g/m3")
    for name, unit in zip(SETTLING_CONSTANTS, units, strict=True):
        if plant.settler and unit:
            default = Settler.model_fields[name].default
            yield near(("settler", name), getattr(plant.settler, name), default, unit, 10)
