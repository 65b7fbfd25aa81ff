"""A whole plant: its parts, checked against each other, and the roles that they play."""

import os
from collections.abc import Mapping
from math import inf
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from plant.description.actuators import Actuator, list_actuators
from plant.description.data_files import DataFile, Fractions
from plant.description.duties import Operating, PermitRule, Scheduled, Seasons
from plant.description.parts import Calibrated, Lag, MeanInfluent, RunDefaults, Sensor
from plant.errors import InputError, suggest
from plant.files.schema import (
    EntryError,
    Key,
    Source,
    Table,
    entry_at,
    in_unit,
    located,
    read_toml,
    to_number,
)
from plant.kinetics.catalogue import ModelCode, find_model, load_with_minerals
from plant.kinetics.matrix import Kinetics
from plant.units.aeration import Aerator, Blower, blower_energy, describe_aerator
from plant.units.digester import Digester
from plant.units.entries import BENCHMARK_FLOW, Concentration, Name, Temperature
from plant.units.primary import Primary
from plant.units.settler import SETTLING_CONSTANTS, Settler
from plant.units.tank import Recycle, Tank
from plant.units.unit import Unit

PRESETS = {
    path.stem: path
    for path in sorted((Path(__file__).parents[1] / "presets").glob("*.toml"), key=lambda p: p.stem)
}
ROLES = ("last", "last_aerated", "last_anoxic", "last_switched")
_RESERVED = (
    "influent",
    "effluent",
    "return",
    "waste",
    "settler",
    "digester",
    "plant",
    "kinetics",
    "model",
    *ROLES,
)
SLUDGE_TARGETS = ("srt", "mlss")
"""What the waste flow can be set to hold. They are the plant's only settings without a dot."""
ALTERNATIVES = (
    ("waste_flow", *SLUDGE_TARGETS),
    ("return_flow", "return_ratio"),
    ("flow", "ratio"),
)
"""Entries of a table of which only one may be given."""
_MOST_TANKS = 50


def _recycle_name(recycle: Recycle, position: int) -> str:
    return recycle.name or f"recycle{position + 1 if position else ''}"


class Plant(Table):
    """A plant as its file describes it. Get one from `load_plant`."""

    format: Literal[1] = 1
    name: Name = "plant"
    description: str = ""
    temperature: Temperature = 15.0
    carbon_cod: Concentration = 400_000.0
    biology: Annotated[ModelCode, PlainValidator(find_model), PlainSerializer(str)] = Field(
        ModelCode(), alias="model"
    )
    kinetics: dict[str, float] = Field(default_factory=dict)
    influent: MeanInfluent = Field(default_factory=MeanInfluent)
    tanks: tuple[Tank, ...] = Field(alias="tank")
    recycles: tuple[Recycle, ...] = Field((), alias="recycle")
    settler: Settler | None = None
    digester: Digester | None = None
    primary: Primary | None = None
    blower: Blower = Field(default_factory=Blower)
    elevation: Annotated[float, Field(ge=-500, le=5000), in_unit("m")] = 0.0
    units: Literal["metric", "us"] = "metric"
    seasons: Seasons | None = None
    permit: tuple[PermitRule, ...] = ()
    operating: Operating = Field(default_factory=Operating)
    schedule: tuple[Scheduled, ...] = ()
    sensors: tuple[Sensor, ...] = Field((), alias="sensor")
    lags: tuple[Lag, ...] = Field((), alias="actuator")
    data: tuple[DataFile, ...] = ()
    fractions: Fractions = Field(default_factory=Fractions)
    calibration: Calibrated | None = None
    run: RunDefaults = Field(default_factory=RunDefaults)
    # The packages that understand these tables check them.
    limits: dict[str, Any] = Field(default_factory=dict)
    costs: dict[str, Any] = Field(default_factory=dict)
    rules: tuple[dict[str, Any], ...] = Field((), alias="rule")
    controllers: dict[str, dict[str, Any]] = Field(default_factory=dict, alias="controller")

    _source: Source = PrivateAttr(Source("plant"))

    @property
    def source(self) -> Source:
        """Where the description came from, for error messages."""
        return self._source

    @property
    def model(self) -> Kinetics:
        """The biological model."""
        return (
            load_with_minerals(self.biology) if self.influent.as_measured else self.biology.load()
        )

    @property
    def constants(self) -> dict[str, float]:
        """Every kinetic constant, with the file's overrides."""
        return self.model.defaults | self.kinetics

    @property
    def size(self) -> float:
        """Mean inflow relative to BSM1's, by which defaults that are flows or loads scale."""
        return self.influent.flow / BENCHMARK_FLOW

    @property
    def aerated_tanks(self) -> list[str]:
        """Names of the tanks that are normally aerated, in flow order."""
        return [tank.name for tank in self.tanks if tank.aerated and not tank.swing]

    @property
    def switched_tanks(self) -> list[str]:
        """The tanks that on/off control switches: those marked, or with rotors, or aerated."""
        marked = [tank.name for tank in self.tanks if tank.switched]
        return (
            marked or [tank.name for tank in self.tanks if tank.rotor_power] or self.aerated_tanks
        )

    @property
    def dosed_tanks(self) -> list[str]:
        """Names of the tanks with carbon dosing, in flow order."""
        return [tank.name for tank in self.tanks if tank.dosed]

    @property
    def roles(self) -> dict[str, str]:
        """The tank that plays each role, for the roles that this plant has.

        The last anoxic tank is the last unaerated one ahead of the last aerated one.
        """
        roles = {"last": self.tanks[-1].name}
        anoxic = None
        for tank in self.tanks:
            if not tank.aerated or tank.swing:
                anoxic = tank.name
                continue
            roles["last_aerated"] = tank.name
            if anoxic:
                roles["last_anoxic"] = anoxic
        if switched := self.switched_tanks:
            roles["last_switched"] = switched[-1]
        return roles

    def resolve(self, name: str) -> str:
        """A signal's name, with a role that this plant has replaced by its tank."""
        place, dot, quantity = name.rpartition(".")
        return self.roles.get(place, place) + dot + quantity

    @property
    def named_recycles(self) -> dict[str, Recycle]:
        """The recycles by name: their own, or else `recycle`, `recycle2` and so on."""
        return {_recycle_name(recycle, i): recycle for i, recycle in enumerate(self.recycles)}

    @property
    def feed_shares(self) -> dict[str, float]:
        """Each tank's share of the influent. The first takes the rest unless it names its own."""
        shares = {tank.name: tank.feed or 0.0 for tank in self.tanks}
        if self.tanks[0].feed is None:
            shares[self.tanks[0].name] = max(0.0, 1 - sum(shares.values()))
        return shares

    @property
    def return_tank(self) -> str:
        """Name of the tank that receives the return sludge."""
        return (self.settler and self.settler.return_to) or self.tanks[0].name

    @property
    def reject_tank(self) -> str:
        """Name of the tank that receives the water from around the digester."""
        return (self.digester and self.digester.reject_to) or self.tanks[0].name

    @property
    def vessels(self) -> list[str]:
        """Names of all places where something reacts."""
        return [tank.name for tank in self.tanks] + [
            n for n, u in units_of(self).items() if u.reacts
        ]

    @property
    def actuators(self) -> dict[str, Actuator]:
        """Everything that can be moved, by name."""
        return list_actuators(
            self.tanks,
            aerators_of(self),
            self.named_recycles,
            self.settler,
            units_of(self),
            self.influent.flow,
        )

    @property
    def measurable(self) -> list[str]:
        """The signals that a sensor can be put on."""
        places = [*self.vessels, *["primary"] * bool(self.primary), "influent", "effluent", "waste"]
        quantities = [*self.model.measures(self.constants), "flow"]
        signals = [f"{place}.{quantity}" for place in places for quantity in quantities]
        return [*signals, "influent.temperature"]

    @property
    def adjustable(self) -> dict[str, float]:
        """The present values of all that `updated` can change, as far as they are set."""
        entries = self.model_dump(by_alias=True, include={"tanks", "recycles", "settler"})
        stated = {name: entry_at(entries, key) for name, key in self._operating_keys().items()}
        return self._basic_values() | {name: v for name, v in stated.items() if v is not None}

    @property
    def parameters(self) -> dict[str, float]:
        """Every number in the plant's equations, by name."""
        values = self._basic_values() | {"plant.carbon_cod": self.carbon_cod}
        values |= {f"{name}.feed": share for name, share in self.feed_shares.items() if share}
        for entry in ("area", "height", *SETTLING_CONSTANTS) if self.settler else ():
            values[f"settler.{entry}"] = getattr(self.settler, entry)
        for name, unit in units_of(self).items():
            values |= {f"{name}.{entry}": v for entry, v in unit if isinstance(v, float)}
        automatic = {name: a for name, a in self.actuators.items() if a.automatic}
        for name, actuator in automatic.items():
            values |= {f"{name}.automatic": 1.0, f"{name}.top": actuator.high}
        values |= {key: v for key in SLUDGE_TARGETS if (v := getattr(self.settler, key, None))}
        if automatic or units_of(self):
            values["plant.flow"] = self.influent.flow
        limits = {
            f"blower.{k}": v for k in ("air_min", "air_max") if (v := getattr(self.blower, k))
        }
        for name, aerator in aerators_of(self).items():
            values[f"{name}.saturation"] = aerator.saturation
            if aerator.air:
                values[f"{name}.air_per_kla"] = aerator.air
            if aerator.air and limits:
                values[f"{name}.air_min"] = aerator.air * aerator.low
                values[f"{name}.air_max"] = aerator.air * aerator.high
                values[f"{name}.on"] = float(name in self.aerated_tanks)
        return values | limits

    def _basic_values(self) -> dict[str, float]:
        values = {name: actuator.value for name, actuator in self.actuators.items()}
        values |= {f"{tank.name}.volume": tank.volume for tank in self.tanks}
        return values | {f"kinetics.{name}": value for name, value in self.constants.items()}

    def _operating_keys(self) -> dict[str, Key]:
        """The entries that can be set besides actuators, volumes and constants."""
        keys: dict[str, Key] = {}
        for i, tank in enumerate(self.tanks):
            own = ["do"] * (tank.name in self.aerated_tanks and not tank.rotor_power)
            own += ["air", "air_min", "air_max", "alpha"] * bool(tank.air_max)
            keys |= {f"{tank.name}.{entry}": ("tank", i, entry) for entry in own}
        for i, name in enumerate(self.named_recycles):
            keys[f"{name}.ratio"] = ("recycle", i, "ratio")
        if self.settler:
            keys["return.ratio"] = ("settler", "return_ratio")
            keys |= {target: ("settler", target) for target in SLUDGE_TARGETS}
        return keys

    def updated(self, changes: Mapping[str, object], place: str = "settings") -> "Plant":
        """A copy with new values such as `waste.flow`, `srt`, `tank5.volume` or `kinetics.mu_a`."""
        actuators, aerators = self.actuators, aerators_of(self)
        keys: dict[str, Key] = {name: actuator.key for name, actuator in actuators.items()}
        keys |= {f"kinetics.{name}": ("kinetics", name) for name in self.model.constants}
        keys |= {f"{t.name}.volume": ("tank", i, "volume") for i, t in enumerate(self.tanks)}
        keys |= self._operating_keys()
        entries = self.model_dump(by_alias=True) | {"model": self.biology}
        entries["fractions"] = self.fractions  # it matters which of them were stated
        changed: set[Key] = set()
        for name, value in changes.items():
            if name not in keys:
                if any(tank.swing and name == f"{tank.name}.do" for tank in self.tanks):
                    remedy = f"Give it air by {name[:-2]}air or {name[:-2]}kla, or remove `swing`."
                    raise InputError(
                        place, f"'{name}' is in a swing tank, which has no DO loop", remedy
                    )
                raise InputError(place, f"the plant has no '{name}'", suggest(name, keys))
            *path, entry = keys[name]
            table: Any = entry_at(entries, path)
            if name.endswith(".kla") and (aerator := aerators.get(name.removesuffix(".kla"))):
                if not aerator.air:
                    raise InputError(place, f"'{name}' is fixed by its rotors", "Leave it out.")
                with located(f"{place}, {name}"):
                    value = aerator.air * to_number(value, "1/d")
            # A new way to set a flow replaces the file's, but not another change.
            for group in (
                group
                for group in ALTERNATIVES
                if entry in group and path[0] in ("settler", "recycle")
            ):
                table |= {key: None for key in group if (*path, key) not in changed}
            table[entry] = value
            changed.add(keys[name])
            # Setting an actuator to zero must not remove it from the plant.
            if name in actuators and name not in Source(place).validate(Plant, entries).actuators:
                table[f"{entry}_max"] = actuators[name].high
        plant = Source(place).validate(Plant, entries)
        plant._source = self._source
        return plant

    @field_validator("name")
    @classmethod
    def _plain_spaces(cls, name: str) -> str:
        return name.replace("\N{NO-BREAK SPACE}", " ")

    @field_validator("kinetics", mode="before")
    @classmethod
    def _check_constants(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, Mapping) or "biology" not in info.data:
            return given
        checked, constants = {}, info.data["biology"].load().constants
        for name, entry in given.items():
            if (constant := constants.get(name)) is None:
                raise EntryError((name,), f"unknown key '{name}'", suggest(name, constants))
            try:
                value = to_number(entry, constant.unit)
            except EntryError as error:
                raise EntryError((name,), error.cause, error.remedy) from None
            too_low = value < 0 or (value == 0 and not constant.may_be_zero)
            if too_low or (constant.fraction and value > 1):
                bounds = "between 0 and 1" if constant.fraction else "positive"
                remedy = (
                    f"The {constant.description} must be {bounds}; the default is {constant.value}."
                )
                raise EntryError((name,), f"{value:g} is not allowed", remedy)
            checked[name] = value
        return checked

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if not 1 <= len(self.tanks) <= _MOST_TANKS:
            remedy = f"Describe 1 to {_MOST_TANKS}, and merge parallel lanes into one."
            raise EntryError(("tank",), f"there are {len(self.tanks)} tanks", remedy)
        taken = set(
            reserved := (*_RESERVED, *units_of(self), *["blower"] * bool(aerators_of(self)))
        )
        names = [(("tank", i), tank.name) for i, tank in enumerate(self.tanks)]
        names += [
            (("recycle", i), _recycle_name(recycle, i)) for i, recycle in enumerate(self.recycles)
        ]
        for key, name in names:
            if name in taken:
                why = "is reserved" if name in reserved else "is used twice"
                raise EntryError((*key, "name"), f"the name '{name}' {why}", "Choose another.")
            taken.add(name)
        return self

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        tanks = [tank.name for tank in self.tanks]
        wanted: list[tuple[Key, str, str, list[str]]] = [
            (("settler", "return_to"), self.return_tank, "tank", tanks),
            (("digester", "reject_to"), self.reject_tank, "tank", tanks),
        ]
        for i, recycle in enumerate(self.recycles):
            wanted.append((("recycle", i, "from"), recycle.source, "tank", tanks))
            wanted.append((("recycle", i, "to"), recycle.to, "tank", tanks))
        for i, sensor in enumerate(self.sensors):
            wanted.append((("sensor", i, "signal"), sensor.signal, "signal", self.measurable))
            if sensor.signal in [other.signal for other in self.sensors[:i]]:
                raise EntryError(("sensor", i), f"'{sensor.signal}' has two sensors", "Keep one.")
        for i, lag in enumerate(self.lags):
            wanted.append((("actuator", i, "name"), lag.name, "actuator", list(self.actuators)))
            if lag.name in [other.name for other in self.lags[:i]]:
                raise EntryError(("actuator", i), f"'{lag.name}' has two tables", "Keep one.")
        for key, name, what, known in wanted:
            if name not in known:
                raise EntryError(key, f"there is no {what} '{name}'", suggest(name, known))
        return self

    @model_validator(mode="after")
    def _check_sludge_line(self) -> Self:
        if not self.settler and not self.tanks[-1].srt:
            remedy = "Add a [settler], or give the last tank a membrane with `srt`."
            raise EntryError(("settler",), "'settler' is missing", remedy)
        if self.settler and self.tanks[-1].srt:
            cause = "a settler behind a membrane would get no sludge"
            raise EntryError(("tank", len(self.tanks) - 1, "srt"), cause, "Remove one of them.")
        if self.digester and not self.model.methane:
            cause = f"the model '{self.biology.name}' makes no methane"
            raise EntryError(("digester",), cause, 'Write `model = "recovery"`, or remove this.')
        return self

    @model_validator(mode="after")
    def _check_year(self) -> Self:
        taken: set[tuple[str, int]] = set()
        for i, entry in enumerate(self.schedule):
            if taken & (own := {(entry.controller, month) for month in entry.months}):
                cause = "an earlier table has one of these months too"
                raise EntryError(("schedule", i, "months"), cause, "Give each month once.")
            taken |= own
        if self.seasons and (self.seasons.peak_flow or inf) < 1.8 * self.influent.flow:
            cause = "this is no more than the daily peak of dry weather"
            remedy = 'Give at least 1.8 times the mean, with its unit, such as "2400 m3/h".'
            raise EntryError(("seasons", "peak_flow"), cause, remedy)
        return self

    @model_validator(mode="after")
    def _check_air(self) -> Self:
        blower, diffused = self.blower, [tank for tank in self.tanks if tank.air_max]
        for key, entry in blower:
            if key != "metered" and not diffused and entry != Blower.model_fields[key].default:
                cause = "no tank has diffusers for the blowers to supply"
                raise EntryError(("blower", key), cause, "Give a tank `air_max`, or remove this.")
        least = sum(tank.air_min or 0 for tank in diffused)
        most = sum(tank.air_max or 0 for tank in diffused if not tank.swing)
        if blower.air_max and blower.air_max < least:
            cause = f"{blower.air_max:g} m3/d is less than the tanks' minima together, {least:g}"
            raise EntryError(("blower", "air_max"), cause, "Raise it, or lower their `air_min`.")
        if blower.air_min and blower.air_min > most:
            cause = f"{blower.air_min:g} m3/d is more than the tanks can take together, {most:g}"
            raise EntryError(("blower", "air_min"), cause, "Lower it, or raise their `air_max`.")
        if self.elevation and not aerators_of(self):
            cause = "a KLa does not depend on the elevation"
            raise EntryError(("elevation",), cause, "Give a tank `air_max`, or remove this.")
        return self

    @model_validator(mode="after")
    def _check_flows(self) -> Self:
        for i, recycle in enumerate(self.recycles):
            if recycle.source == recycle.to:
                cause = f"the recycle leads from '{recycle.to}' to itself"
                raise EntryError(("recycle", i, "to"), cause, "Name another tank.")
        for name, actuator in self.actuators.items():
            if actuator.automatic and actuator.kind != "waste" and actuator.value > actuator.high:
                cause = f"'{name}' is {actuator.value:g} m3/d at the mean inflow, above its maximum"
                raise EntryError(actuator.key, cause, "Lower it, or raise the maximum.")
        total = sum(self.feed_shares.values())
        if abs(total - 1) > 1e-6:
            key = max(i for i, tank in enumerate(self.tanks) if tank.feed is not None)
            remedy = "Make them add up to 1, or leave out the first tank's, which takes the rest."
            raise EntryError(("tank", key, "feed"), f"the feed shares add up to {total:g}", remedy)
        first = self.tanks[0].name
        receivers = [self.return_tank, *(recycle.to for recycle in self.recycles)]
        if not self.feed_shares[first] and first not in receivers:
            remedy = "Give it influent, return sludge or a recycle."
            raise EntryError(("tank", 0), f"nothing flows into '{first}'", remedy)
        return self


def aerators_of(plant: Plant) -> dict[str, Aerator]:
    """By tank, those that are described by their air or their rotors and not by a KLa."""
    tanks = [tank for tank in plant.tanks if tank.air_max or tank.rotor_power]
    deepest = max((tank.depth or 0 for tank in tanks if tank.air_max), default=0)
    energy = blower_energy(plant.blower, deepest, plant.elevation) if deepest else 0.0
    return {tank.name: describe_aerator(tank, plant.elevation, energy) for tank in tanks}


def own_limit(plant: Plant, pollutant: str) -> float:
    """The lowest limit that the plant file itself puts on a pollutant, or else infinity."""
    rules = [rule.limit for rule in plant.permit if rule.pollutant == pollutant]
    return min(
        *rules,
        to_number(plant.limits[pollutant], "g/m3") if pollutant in plant.limits else inf,
        inf,
    )


def units_of(plant: Plant) -> dict[str, Unit]:
    """The units beside the tanks and the settler by name, each line's in flow order."""
    # Not `isinstance`, which pydantic makes ten times as slow.
    return {name: table for name, table in vars(plant).items() if Unit in type(table).__mro__}


def load_plant(source: "str | os.PathLike[str] | Mapping[str, Any] | Plant") -> Plant:
    """Load a preset by name, a plant file by path, or the same entries from a dictionary."""
    if isinstance(source, Plant):
        return source
    if isinstance(source, Mapping):
        return Source("plant").validate(Plant, source)
    if isinstance(source, str) and source in PRESETS:
        path = PRESETS[source]
        entries, origin = read_toml(path, f"preset {source}")
    elif (path := Path(source)).exists():
        entries, origin = read_toml(path)
    else:
        remedy = f"Give the path of a plant file, or a preset. {suggest(path.name, PRESETS)}"
        raise InputError(str(source), "there is no such plant file or preset", remedy)
    if ".py:" in str(entries.get("model")).lower():
        entries["model"] = str(path.parent / entries["model"])
    plant = origin.validate(Plant, {"name": path.stem} | entries)
    plant._source = origin
    return plant
