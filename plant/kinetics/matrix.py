"""What every kinetic model consists of."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from plant.maths import Value, exp, log

Named: TypeAlias = Mapping[str, Value]

REFERENCE_TEMPERATURE = 15.0


@dataclass(frozen=True)
class Component:
    """One substance.

    `seed` is a concentration typical of living sludge, from which the search for a steady
    state starts. Errors far below `scale` do not matter. A `stiff` substance is used up within
    seconds when its supply stops, and is integrated implicitly.
    """

    description: str
    seed: float
    scale: float = 1.0
    unit: str = "g/m3"
    particulate: bool = False
    stiff: bool = False
    biomass: bool = False


@dataclass(frozen=True)
class Constant:
    """A kinetic or stoichiometric constant at 15 C, and at 10 C if it depends on temperature."""

    value: float
    unit: str
    description: str
    at_10: float | None = None
    fraction: bool = False
    may_be_zero: bool = False


@dataclass(frozen=True)
class Process:
    """One row of the matrix: a rate in g/m3/d, and what a unit of it makes of each substance."""

    name: str
    rate: Value
    stoichiometry: Named


@dataclass(frozen=True)
class Kinetics:
    """A biological model.

    `processes(constants, concentrations)` gives the matrix; its columns are the components and
    any gases, which leave at once. `measures(constants)` gives what a laboratory would report,
    and `conserved(constants)` what no process may create, each as weights on the columns.
    """

    components: Mapping[str, Component]
    constants: Mapping[str, Constant]
    processes: Callable[[Named, Named], Sequence[Process]]
    measures: Callable[[Named], Mapping[str, Named]]
    conserved: Callable[[Named], Mapping[str, Named]]
    oxygen: str
    carbon_source: str

    def at_temperature(self, constants: Named, temperature: Value) -> dict[str, Value]:
        """Move constants from 15 C to `temperature`; an override keeps the published slope."""
        moved = dict(constants)
        for name, constant in self.constants.items():
            if constant.at_10 is not None:
                per_degree = log(constant.value / constant.at_10) / 5
                moved[name] = moved[name] * exp(per_degree * (temperature - REFERENCE_TEMPERATURE))
        return moved

    def production(self, constants: Named, concentrations: Named) -> dict[str, Value]:
        """Net production of every component and gas, g/m3/d."""
        net: dict[str, Value] = dict.fromkeys(self.components, 0.0)
        for process in self.processes(constants, concentrations):
            for name, coefficient in process.stoichiometry.items():
                net[name] = net.get(name, 0.0) + coefficient * process.rate
        return net


def weigh(weights: Named, amounts: Named) -> Value:
    """The weighted sum over the substances that both name."""
    return sum(weight * amounts[name] for name, weight in weights.items() if name in amounts)
