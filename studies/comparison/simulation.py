"""How one strategy does: over time, and at rest."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from plant.numerics.solvers import signals_at
from studies.choosing import choose_strategy
from studies.loop.closed_loop import run_closed_loop, starting_point
from studies.loop.loading import PlantLike, as_scenario
from studies.loop.run import Run
from studies.loop.scenario import Scenario
from studies.loop.strategy import ControllerLike, wire
from studies.results import Progress


def simulate(
    scenario: Scenario | PlantLike,
    controller: ControllerLike | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    progress: Progress | None = None,
) -> Run:
    """Run one strategy and score it. The default controller is the plant file's."""
    scenario = as_scenario(scenario)
    strategy = choose_strategy(controller or scenario.plant.run.controller, settings)
    report = (lambda share: progress(strategy.label, share)) if progress else None
    return run_closed_loop(scenario, strategy, report)


def steady_state(
    scenario: Scenario | PlantLike,
    controller: ControllerLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> "pd.Series[float]":
    """Every signal and state at rest on the warm-up's mean, which is where a run starts.

    Only a controller's continuous loops act. Air that its `step` sets holds 2 g/m3 of DO, and all
    else stays at its first value.
    """
    scenario = as_scenario(scenario)
    strategy = choose_strategy(controller or scenario.plant.run.controller, settings)
    wiring, influent = wire(scenario, strategy), scenario.warmup.mean()
    return signals_at(*starting_point(scenario, strategy, wiring), influent)
