"""The basic questions: how does one strategy do, and how do several compare?"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mpc.catalogue import CONTROLLERS
from plant.errors import ComputationError, InputError, suggest
from plant.simulation import find_steady_state, solvers_for
from studies.closed_loop import run_closed_loop
from studies.results import Comparison, Failure, Run
from studies.scenario import PlantLike, Scenario, as_scenario
from studies.strategy import ControllerLike, Strategy, wire
from studies.workers import Task, Workers

Progress: TypeAlias = Callable[[str, float], None]
"""Told what is going on, and the share of the work that is done."""


def simulate(
    scenario: Scenario | PlantLike,
    controller: ControllerLike | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    progress: Progress | None = None,
) -> Run:
    """Run one strategy and score it. The default controller is the plant file's."""
    scenario = as_scenario(scenario)
    strategy = Strategy.of(controller or scenario.plant.run.controller, settings)
    report = (lambda share: progress(strategy.label, share)) if progress else None
    return run_closed_loop(scenario, strategy, report)


def steady_state(
    scenario: Scenario | PlantLike,
    controller: ControllerLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> "pd.Series[float]":
    """Every signal and state at rest on the warm-up's mean, which is where a run starts.

    Only a controller's continuous loops act; what its `step` sets stays at its first value.
    """
    scenario = as_scenario(scenario)
    strategy = Strategy.of(controller or scenario.plant.run.controller, settings)
    ode, influent = wire(scenario, strategy).ode, scenario.warmup.mean()
    state = find_steady_state(ode, influent)
    (signals,) = solvers_for(ode).signals(state, ode.parameter_values(), influent.to_numpy(), 0.0)
    return pd.Series(np.concatenate([signals, state]), [*ode.signals, *ode.states])


def compare(
    scenario: Scenario | PlantLike,
    controllers: Sequence[ControllerLike] | Mapping[str, ControllerLike] | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run strategies in parallel and rank them by cost, against the first as the baseline.

    `controllers` may map labels to controllers, to run one of them twice. A key of `settings`
    goes to every controller that has it, or with a prefix (`oxygen-pi.do`) to that one alone.
    """
    scenario = as_scenario(scenario)
    strategies = choose_strategies(scenario, controllers, settings or {})
    with Workers(jobs) as workers:
        return rank(scenario, strategies, workers, progress)


def rank(
    scenario: Scenario, strategies: Sequence[Strategy], workers: Workers, progress: Progress | None
) -> Comparison:
    """Run checked strategies and order them by cost."""
    # Those that optimise take longest, so they start first.
    queue = sorted(strategies, key=lambda s: wire(scenario, s).controller.solver_log is None)
    outcomes: dict[str, Run | Failure] = {}

    def report() -> None:
        waiting = [strategy.label for strategy in queue if strategy.label not in outcomes]
        if progress:
            progress(", ".join(waiting), len(outcomes) / len(queue))

    report()
    for position, outcome in workers.run([Task(scenario, strategy) for strategy in queue]):
        outcomes[queue[position].label] = outcome
        report()
    ordered = [outcomes[strategy.label] for strategy in strategies]
    runs = [outcome for outcome in ordered if isinstance(outcome, Run)]
    failures = [outcome for outcome in ordered if isinstance(outcome, Failure)]
    if not runs:
        raise ComputationError("; ".join(f"{f.controller}: {f.reason}" for f in failures))
    return Comparison(sorted(runs, key=lambda run: run.cost["total"]), runs[0], failures)


def choose_strategies(
    scenario: Scenario,
    controllers: Sequence[ControllerLike] | Mapping[str, ControllerLike] | None,
    settings: Mapping[str, Any],
) -> list[Strategy]:
    """The strategies to compare, each with its share of `settings`."""
    if isinstance(controllers, str):
        controllers = [name.strip() for name in controllers.split(",") if name.strip()]
    if controllers is None:
        controllers = scenario.plant.run.controllers or _those_that_fit(scenario)
    if isinstance(controllers, Mapping):
        strategies = [Strategy.of(given, label=label) for label, given in controllers.items()]
    else:
        strategies = [Strategy.of(given) for given in controllers]
    labels = [strategy.label for strategy in strategies]
    if not labels or len(set(labels)) < len(labels):
        cause = "a controller is named twice" if labels else "none is named"
        raise InputError("controllers", cause, "Name each once.")
    known = {s.label: list(s.code.load().Settings.model_fields) for s in strategies}
    shares: dict[str, dict[str, Any]] = {label: {} for label in labels}
    # Settings for all come first, so that one with a prefix overrides them.
    for key in sorted(settings, key=lambda key: key.partition(".")[0] in shares):
        prefix, _, rest = key.partition(".")
        if prefix in shares and rest:
            shares[prefix][rest] = settings[key]
            continue
        takers = [label for label in labels if rest or key in known[label]]
        if not takers:
            every = dict.fromkeys(name for names in known.values() for name in names)
            raise InputError("settings", f"no controller has '{key}'", suggest(key, every))
        for label in takers:
            shares[label][key] = settings[key]
    return [strategy.updated(shares[strategy.label]) for strategy in strategies]


def _those_that_fit(scenario: Scenario) -> list[str]:
    wire(scenario, Strategy.of("open-loop"))  # a fault of the plant's own is not a misfit
    fitting = []
    for name in CONTROLLERS:
        try:
            wire(scenario, Strategy.of(name))
        except InputError:
            continue
        fitting.append(name)
    return fitting
