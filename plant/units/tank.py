"""A stirred tank, and a recycle between two."""

from typing import Annotated, Self

from pydantic import Field, StrictBool, model_validator

from plant.files.schema import Share, Table, in_unit
from plant.units.entries import Age, Dose, Flow, Name, Rate, check_range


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
        check_range(self, "kla", "carbon", "srt")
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
        check_range(self, "flow")
        return self
