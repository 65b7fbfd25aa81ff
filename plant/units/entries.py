"""The kinds of entry in a plant file. Bare numbers are in m3, m, days, g/m3 and degrees Celsius."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from plant.files.schema import EntryError, Table, in_unit

BENCHMARK_FLOW = 18446.0
"""Mean inflow of BSM1 in m3/d, for which the published controller gains were tuned."""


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


def check_range(table: Table, *keys: str) -> None:
    """Refuse an entry that is above its `KEY_max`."""
    for key in keys:
        value, top = getattr(table, key), getattr(table, f"{key}_max")
        if value is not None and top is not None and value > top:
            cause = f"{value:g} is above {key}_max, {top:g}"
            raise EntryError((key,), cause, f"Lower it, or raise {key}_max.")
