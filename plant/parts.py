"""The tables of a plant file. Bare numbers are in m3, m, days, g/m3 and degrees Celsius."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, StrictBool, StrictInt, model_validator

from plant.quantities import MINUTES_PER_DAY
from plant.schema import EntryError, Share, Table, in_unit

BENCHMARK_FLOW = 18446.0
"""Mean inflow of BSM1 in m3/d, for which the published controller gains were tuned."""
SETTLING_CONSTANTS = (
    "velocity",
    "velocity_max",
    "hindered",
    "flocculent",
    "unsettleable",
    "threshold",
)
_MINUTES_REMEDY = 'A bare number is in days: write minutes as "20 min".'


def _printable(name: str) -> str:
    if not name.strip() or re.search(r"[\x00-\x1f\x7f-\x9f]", name) or len(name) > 120:
        raise EntryError((), f"{name!r} cannot be a name", "Use 1 to 120 printable characters.")
    return name


def _liquid(temperature: float) -> float:
    if not 0 <= temperature <= 45:
        remedy = 'A bare number is in degrees Celsius; write others as "59 degF" or "288 K".'
        raise EntryError((), f"{temperature:g} C is not between 0 and 45", remedy)
    return temperature


Name = Annotated[str, AfterValidator(_printable)]
Flow = Annotated[float, Field(ge=0), in_unit("m3/d")]
Dose = Annotated[float, Field(ge=0), in_unit("m3/d", dose=True)]
Rate = Annotated[float, Field(ge=0), in_unit("1/d")]
Concentration = Annotated[float, Field(gt=0), in_unit("g/m3")]
Age = Annotated[float, Field(gt=0), in_unit("d")]
Temperature = Annotated[float, AfterValidator(_liquid), in_unit("degC")]


def _check_range(table: Table, *keys: str) -> None:
    for key in keys:
        value, top = getattr(table, key), getattr(table, f"{key}_max")
        if value is not None and top is not None and value > top:
            cause = f"{value:g} is above {key}_max, {top:g}"
            raise EntryError((key,), cause, f"Lower it, or raise {key}_max.")


class Tank(Table):
    """A stirred tank. `kla` or `kla_max` gives it aerators, `carbon` or `carbon_max` dosing.

    A `swing` tank has aerators but normally runs without air, and so counts as anoxic. On/off
    controllers switch the air of the `switched` tanks. A sludge age `srt` in days gives a tank a
    membrane, from behind which it wastes `volume / srt` of its liquor. A measured airflow becomes
    a KLa by the diffusers' `depth`, and the share of its oxygen that a metre of liquor takes up.
    """

    name: Name
    volume: Annotated[float, Field(gt=0), in_unit("m3")]
    kla: Rate | None = None
    kla_max: Rate | None = None
    swing: StrictBool = False
    switched: StrictBool = False
    carbon: Dose | None = None
    carbon_max: Dose | None = None
    feed: Share | None = None
    depth: Annotated[float, Field(gt=0, le=30), in_unit("m")] | None = None
    transfer_efficiency: Annotated[Share, Field(gt=0, le=0.2)] = 0.035
    srt: Age | None = None
    srt_max: Age | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_range(self, "kla", "carbon", "srt")
        return self

    @property
    def aerated(self) -> bool:
        """Whether the tank has aerators."""
        return bool(self.kla or self.kla_max or self.swing or self.switched)

    @property
    def dosed(self) -> bool:
        """Whether carbon can be dosed into the tank."""
        return bool(self.carbon or self.carbon_max)


class Recycle(Table):
    """A pumped flow of mixed liquor from one tank to another."""

    name: Name | None = None
    source: str = Field(alias="from")
    to: str
    flow: Flow
    flow_max: Flow | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_range(self, "flow")
        return self


class Settler(Table):
    """The secondary settler, with the settling constants of BSM1 as defaults."""

    area: Annotated[float, Field(gt=0), in_unit("m2")]
    height: Annotated[float, Field(gt=0), in_unit("m")]
    return_flow: Annotated[Flow, Field(gt=0)]
    return_flow_max: Flow | None = None
    return_to: str | None = None
    waste_flow: Annotated[Flow, Field(gt=0)]
    waste_flow_max: Flow | None = None
    layers: Annotated[StrictInt, Field(ge=3, le=30)] = 10
    feed_layer: Annotated[StrictInt, Field(ge=1)] = 5
    velocity: Annotated[float, Field(gt=0), in_unit("m/d")] = 474.0
    velocity_max: Annotated[float, Field(gt=0), in_unit("m/d")] = 250.0
    hindered: Annotated[float, Field(gt=0), in_unit("m3/g")] = 0.000576
    flocculent: Annotated[float, Field(gt=0), in_unit("m3/g")] = 0.00286
    unsettleable: Share = 0.00228
    threshold: Concentration = 3000.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_range(self, "return_flow", "waste_flow")
        if self.feed_layer > self.layers:
            cause = f"layer {self.feed_layer} is below the last of {self.layers}"
            raise EntryError(("feed_layer",), cause, "Count the feed layer from the top.")
        if self.flocculent <= self.hindered:
            cause = "with this value nothing would settle"
            raise EntryError(("flocculent",), cause, "Make it larger than `hindered`.")
        return self


class Digester(Table):
    """A heated tank without air. All waste sludge is thickened to `volume / srt` for it.

    Its solids leave in the share `cake` of that flow, and all other water goes to `reject_to`.
    """

    volume: Annotated[float, Field(gt=0), in_unit("m3")]
    srt: Age = 20.0
    temperature: Temperature = 35.0
    cake: Annotated[Share, Field(gt=0, lt=1)] = 0.1
    reject_to: str | None = None


class MeanInfluent(Table):
    """Mean flow and flow-weighted concentrations, to which generated influent is scaled."""

    flow: Annotated[Flow, Field(gt=0)] = BENCHMARK_FLOW
    cod: Concentration = 381.19
    nh4: Concentration = 31.56
    alkalinity: Annotated[float, Field(gt=0), in_unit("mol/m3")] = 7.0


class Calibration(Table):
    """A sensor gives no reading for the time that this `takes`, once in `every`; both in days."""

    every: Annotated[float, Field(ge=1 / 24), in_unit("d")]
    takes: Annotated[float, Field(gt=0), in_unit("d")]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.takes > self.every / 2:
            cause = f"{self.takes:g} days leave too little time for measuring"
            raise EntryError(("takes",), cause, _MINUTES_REMEDY)
        return self


class Sensor(Table):
    """An instrument on a signal. What is left out follows the benchmark's choice for it."""

    signal: str
    kind: Literal["A", "B0", "B1", "C0", "C1", "D"] | None = Field(None, alias="class")
    range: tuple[Annotated[float, in_unit("")], Annotated[float, in_unit("")]] | None = None
    noise: Share = 0.025
    interval: Annotated[float, in_unit("d")] | None = None
    calibration: Calibration | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.range and self.range[0] >= self.range[1]:
            raise EntryError(("range",), "the range is empty", "Write it as [lowest, highest].")
        if self.interval is not None and not 0.5 < self.interval * MINUTES_PER_DAY <= 240.5:
            cause = f"{self.interval:g} days is not between 1 and 240 minutes"
            raise EntryError(("interval",), cause, _MINUTES_REMEDY)
        return self


class Lag(Table):
    """How an actuator follows its command: the time to 90% of a step, and the lag's order."""

    name: str
    response: Annotated[float, Field(ge=0), in_unit("d")]
    order: Literal[1, 2, 8] = 2

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.response > 0.25:
            cause = f"{self.response:g} days is no response time"
            raise EntryError(("response",), cause, _MINUTES_REMEDY)
        return self


class Calibrated(Table):
    """What `asmpc calibrate` did to this file. With `doubts`, its fit was poor."""

    data: str
    fitted: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


class RunDefaults(Table):
    """What the commands use for this plant where an option is not given."""

    instruments: Literal["ideal", "realistic"] | None = None
    skip: Annotated[float, Field(ge=0), in_unit("d")] = 0.0
    controller: str = "open-loop"
    controllers: tuple[str, ...] = ()
