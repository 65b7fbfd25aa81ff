"""A controller with its settings, and the two fitted to a plant."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from mpc.catalogue import ControllerCode, find_controller
from mpc.controller import Controller
from mpc.panel import Panel
from plant.description import Plant
from plant.errors import InputError
from plant.health import check_flows
from plant.ode import Ode
from plant.schema import Source
from studies.scenario import Scenario

ControllerLike: TypeAlias = str | type[Controller]


@dataclass(frozen=True)
class Strategy:
    """A controller's code, the settings that differ from its defaults, and a label.

    A setting with a dot in its name changes the plant: `waste.flow`, `kinetics.mu_a`.
    """

    code: ControllerCode
    settings: Mapping[str, Any]
    label: str

    @classmethod
    def of(
        cls,
        controller: ControllerLike,
        settings: Mapping[str, Any] | None = None,
        label: str | None = None,
    ) -> "Strategy":
        """The strategy for a controller's name, `file.py:Class` or class."""
        code = find_controller(controller)
        return cls(code, dict(settings or {}), label or code.name)

    def updated(self, settings: Mapping[str, Any]) -> "Strategy":
        """The same strategy with further settings."""
        return replace(self, settings={**self.settings, **settings})


@dataclass(frozen=True)
class Wiring:
    """A new controller wired to its plant, with every setting resolved to a value."""

    plant: Plant
    controller: Controller
    panel: Panel
    ode: Ode
    settings: dict[str, Any]


def wire(scenario: Scenario, strategy: Strategy) -> Wiring:
    """Check that the plant can carry the strategy, and join the two."""
    code = strategy.code
    changes = {key: value for key, value in strategy.settings.items() if "." in key}
    own = {key: value for key, value in strategy.settings.items() if key not in changes}
    plant = scenario.plant.updated(changes) if changes else scenario.plant
    check_flows(plant, scenario.influent)
    check_flows(plant, scenario.warmup)
    kind = code.load()
    with code.blamed():
        filed = kind.defaults(plant) | plant.controllers.get(code.name, {})
        plant.source.validate(kind.Settings, filed, ("controller", code.name))
        settings = Source(f"settings of {code.name}").validate(kind.Settings, filed | own)
        controller = kind(plant, scenario.costs, settings)
        panel = Panel(plant, code.name, realistic=scenario.instruments == "realistic")
        controller.connect(panel)
        ode = panel.close()
    interval = controller.interval_minutes
    if not isinstance(interval, int) or interval < 1:
        cause = f"an interval of {interval!r} minutes is not possible"
        raise InputError(code.path or code.name, cause, "Give a whole number from 1 up.")
    for name in changes.keys() & panel.driven.keys():
        cause = f"{code.name} moves '{name}' itself, so it cannot be fixed"
        raise InputError(f"settings of {code.name}", cause, "Leave it out, or use open-loop.")
    values = {name: actuator.value for name, actuator in plant.actuators.items()}
    values |= {f"kinetics.{name}": value for name, value in plant.constants.items()}
    resolved = settings.model_dump(mode="json", exclude_none=True)
    return Wiring(
        plant, controller, panel, ode, resolved | {name: values[name] for name in changes}
    )
