"""From the names that a user gives to strategies that are ready to run.

A strategy is a controller with its settings and a label.
"""

import logging
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from mpc.catalogue import CONTROLLERS
from plant.errors import InputError, suggest
from studies.loop.scenario import Scenario
from studies.loop.strategy import (
    ControllerLike,
    Strategy,
    plant_settings,
    wire,
)
from studies.training.study import with_self_training


def choose_strategy(
    controller: ControllerLike, settings: Mapping[str, Any] | None = None, label: str | None = None
) -> Strategy:
    """Return the strategy (a controller with its settings and label) that the user asks for.

    `controller` is a name, `file.py:Class` or a class. A setting `model.NAME` is refused if the
    controller has no plant model. One that must be trained first is set up to train itself.
    """
    strategy = Strategy.of(controller, settings, label)
    for key in strategy.settings:
        if not _accepts(strategy, key) and key.startswith("model."):
            raise _no_model_error(key, strategy.label)
    return with_self_training(strategy)


def _accepts(strategy: Strategy, key: str) -> bool:
    """Whether the setting `key` has any effect when the plant is run by `strategy`'s controller.

    A setting of the plant always has one, and so has one that the controller declares. `model.NAME`
    changes the controller's own plant model, so it needs an MPC or a user's controller.
    """
    kind = strategy.code.load()
    if key.startswith("model."):
        return kind.predictive or not strategy.code.built_in
    return bool(plant_settings({key: None})) or key in kind.Settings.model_fields


def _no_model_error(key: str, labels: str) -> InputError:
    """Return the error for a setting `model.NAME` given to controllers that have no model."""
    cause = f"'{key}' changes a controller's model, and there is none in {labels}"
    remedy = f"Write {key.replace('model.', 'kinetics.', 1)} to change the plant, or use an MPC."
    return InputError("settings", cause, remedy)


def choose_strategies(
    scenario: Scenario,
    controllers: Sequence[ControllerLike] | Mapping[str, ControllerLike] | None,
) -> list[Strategy]:
    """Return the controllers to compare, ready to run. No label may be used twice.

    `controllers` is a list, a text with commas, or a dictionary by label. For None they are those
    that the plant file lists, or else all usual ones that the plant is equipped for.
    """
    if isinstance(controllers, str):
        controllers = [name.strip() for name in controllers.split(",") if name.strip()]
    if controllers is None:
        controllers = scenario.plant.run.controllers or _controllers_that_fit(scenario)
    if isinstance(controllers, Mapping):
        strategies = [choose_strategy(given, label=label) for label, given in controllers.items()]
    else:
        strategies = [choose_strategy(given) for given in controllers]
    if not strategies or len({strategy.label for strategy in strategies}) < len(strategies):
        cause = "a controller is named twice" if strategies else "none is named"
        raise InputError("controllers", cause, "Name each once.")
    return strategies


def by_setting(given: Mapping[str, Any] | Collection[str] | None) -> dict[str, Any]:
    """Turn the argument `vary` or `fix` into a dictionary with a key for each setting.

    A user may give a dictionary, a list of names or a single name. A bare name gets the value None.
    """
    if isinstance(given, Mapping):
        return dict(given)
    if isinstance(given, str):
        return {given: None}
    return dict.fromkeys(given or ())


def distribute_settings(
    entries: Mapping[str, Any], strategies: Sequence[Strategy]
) -> list[dict[str, Any]]:
    """Work out which of the user's settings (`entries`) belong to which compared controller.

    Return a dictionary for each of the `strategies`. A plain key, such as `do`, goes to every
    controller that accepts it. A key after a label, such as `oxygen-pi.do`, goes only to the
    controller with that label. A key that reaches no controller is an error.
    """
    by_label = {strategy.label: strategy for strategy in strategies}
    settings: dict[str, dict[str, Any]] = {label: {} for label in by_label}
    labelled = [key for key in entries if key.partition(".")[0] in by_label]
    general = [key for key in entries if key not in labelled]
    for key in general + labelled:  # so that a labelled key overrides a general one
        prefix, _, rest = key.partition(".")
        if prefix in settings and rest:
            if rest.startswith("model.") and not _accepts(by_label[prefix], rest):
                raise _no_model_error(rest, prefix)
            settings[prefix][rest] = entries[key]
            continue
        if prefix in CONTROLLERS and rest:
            raise InputError(
                "settings", f"'{key}' is for {prefix}, which is not compared", "Add it."
            )
        recipients = [strategy.label for strategy in strategies if _accepts(strategy, key)]
        if not recipients and key.startswith("model."):
            raise _no_model_error(key, ", ".join(settings))
        if not recipients:
            known = dict.fromkeys(
                name
                for strategy in strategies
                for name in strategy.code.load().Settings.model_fields
            )
            raise InputError("settings", f"no controller has '{key}'", suggest(key, known))
        for label in recipients:
            settings[label][key] = entries[key]
    return list(settings.values())


def _controllers_that_fit(scenario: Scenario) -> list[str]:
    """Return the built-in controllers to compare if the user names none.

    They are those that are usual for such a plant. One that needs a sensor or an actuator which the
    plant lacks is left out, and a warning is logged.
    """
    # Open-loop needs no sensors, so an error here is the plant file's and not a controller's.
    wire(scenario, choose_strategy("open-loop"))
    fitting = []
    for name, kind in CONTROLLERS.items():
        if not kind.is_usual(scenario.plant):
            continue
        try:
            wire(scenario, choose_strategy(name))
        except InputError as error:
            logging.getLogger("asmpc").warning("Left out: %s.", error.cause)
            continue
        fitting.append(name)
    return fitting
