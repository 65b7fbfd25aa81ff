"""A trained aeration network as it is stored."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any, Literal, Self

from pydantic import model_validator

from mpc.aeration.network import respond
from plant.description.plant import Plant
from plant.files.schema import EntryError, Table
from plant.maths import Value

UNITS = 10
RETRAIN = "Make it again with `asmpc train`."


class Span(Table):
    """A signal, and the range of it that the network has seen."""

    signal: str
    low: float
    high: float

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.low >= self.high:
            raise EntryError(("low",), "the range is empty", RETRAIN)
        return self


def scaled(value: Value, low: Value, high: Value) -> Value:
    """From a range to -1 to 1."""
    return (2 * value - low - high) / (high - low)


def command(weights: Sequence[Value], inputs: Sequence[Value], top: Value) -> Value:
    """The KLa that a network asks for at scaled inputs, before it is held to 0 to `top`."""
    return top * (respond(weights, inputs) + 1) / 2


def signature(plant: Plant) -> dict[str, float]:
    """What a network depends on so much that it is of no use on a plant that differs in it."""
    volumes = {f"{tank.name}.volume": tank.volume for tank in plant.tanks}
    return volumes | {"influent.flow": plant.influent.flow}


class Weights(Table):
    """The network from DO and ammonium to KLa, what it was made for, and how."""

    format: Literal[1] = 1
    kind: Literal["network"] = "network"
    plant: str
    signature: dict[str, float]
    inputs: tuple[Span, Span]
    output: Span
    weights: tuple[float, ...]
    recipe: dict[str, Any]
    checksum: str

    @classmethod
    def sealed(cls, **entries: Any) -> Self:
        """A new one, with its checksum."""
        return cls(**entries, checksum=_checksum(cls.model_construct(**entries)))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.weights) != 4 * UNITS + 1:
            cause = f"there are {len(self.weights)} weights, not {4 * UNITS + 1}"
            raise EntryError(("weights",), cause, RETRAIN)
        if self.checksum != _checksum(self):
            raise EntryError(("checksum",), "the numbers are not those that were saved", RETRAIN)
        return self


def _checksum(stored: Weights) -> str:
    spans = [[span.signal, span.low, span.high] for span in (*stored.inputs, stored.output)]
    return hashlib.sha256(json.dumps([spans, stored.weights]).encode()).hexdigest()[:16]
