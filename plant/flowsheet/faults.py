"""Sensor faults to test a controller with."""

import math
import re
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import model_validator

from plant.description.parts import Sensor
from plant.files.schema import EntryError, Table, in_unit
from plant.maths import Value
from plant.numerics.ode import Ode


class Fault(Table):
    """From day `start` to `end`, a sensor is `frozen`, `missing`, `stuck` at `value` or `sweeping`.

    A sweep goes up and down the sensor's range every two hours. A continuous loop keeps the
    last value of a missing reading, as an input card would.
    """

    signal: str
    kind: Literal["frozen", "missing", "stuck", "sweeping"]
    start: Annotated[float, in_unit("d")]
    end: Annotated[float, in_unit("d")]
    value: Annotated[float, in_unit("")] = 0.0

    @model_validator(mode="before")
    @classmethod
    def _read_text(cls, given: Any) -> Any:
        if not isinstance(given, str):
            return given
        if not (match := re.fullmatch(r"(.+)=(.+)@(.+):(.+)", given)):
            raise EntryError((), f"'{given}' is no fault", "Write it as tank5.nh4=frozen@8:9.")
        signal, kind, start, end = match.groups()
        how = {"kind": kind} if kind.isalpha() else {"kind": "stuck", "value": kind}
        return {"signal": signal, "start": start, "end": end} | how

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.end <= self.start:
            raise EntryError(("end",), "the fault ends before it starts", "Give a later end.")
        return self


def calibration_gaps(sensors: Iterable[Sensor], start: float, end: float) -> list[Fault]:
    """The missing readings between two days. Calibrations fall halfway through each period."""
    return [
        Fault(signal=sensor.signal, kind="missing", start=begins, end=begins + plan.takes)
        for sensor in sensors
        if (plan := sensor.calibration)
        for period in range(math.floor(start / plan.every), math.ceil(end / plan.every))
        if start < (begins := (period + 0.5) * plan.every) < end
    ]


def make_fallible(ode: Ode, signal: str, reading: Value) -> Value:
    """`reading`, or a fixed value while the parameter `SIGNAL.fault` is 1."""
    broken = ode.add_parameter(f"{signal}.fault", 0.0)
    return broken * ode.add_parameter(f"{signal}.fault.value", 0.0) + (1 - broken) * reading
