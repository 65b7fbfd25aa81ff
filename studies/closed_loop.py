"""One run by the benchmark's protocol: steady state, warm-up, influent, score."""

import math
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from costs.scoring import score
from mpc.controller import Controller, SolverLog
from plant.errors import InputError, suggest
from plant.health import diagnose
from plant.influent.series import SAMPLE_MINUTES, Influent
from plant.instruments import MINUTES_PER_DAY
from plant.maths import Array
from plant.simulation import Record, Simulation, find_steady_state
from studies.results import Run
from studies.scenario import Scenario
from studies.strategy import Strategy, Wiring, wire


class _Truth:
    def __init__(self, simulation: Simulation, states: Sequence[str], influent: Influent) -> None:
        self._simulation, self._influent = simulation, influent
        self._index = {name: i for i, name in enumerate(states)}

    def states(self, names: Sequence[str]) -> Array:
        return self._simulation.state[[self._index[name] for name in names]]

    def influent(self, days: Array) -> Array:
        # Past the end, the last week (or day) repeats, so that the last plans are ordinary ones.
        end = self._influent.end
        period = 7 if end >= 7 else 1
        return self._influent.at(np.where(days > end, end - period + (days - end) % period, days))


def run_closed_loop(
    scenario: Scenario, strategy: Strategy, progress: Callable[[float], None] | None = None
) -> Run:
    """Run and score a strategy. `progress` is told the share done, once a simulated day."""
    began = time.perf_counter()
    wiring = wire(scenario, strategy)
    ode, controller = wiring.ode, wiring.controller
    influent = scenario.influent.after(scenario.warmup)
    state = find_steady_state(ode, scenario.warmup.mean())
    simulation = Simulation(ode, influent, state, scenario.seed, scenario.integrator)
    ideal = scenario.instruments == "ideal"
    with strategy.code.blamed():
        controller.start(_Truth(simulation, list(ode.states), influent) if ideal else None)
        ready = time.perf_counter()
        corrections = _drive(simulation, wiring, strategy, progress)
    record = simulation.finish()
    finished = time.perf_counter()

    # Half a minute's margin, since times are sums of fractions of a day.
    first = scenario.skip - 0.5 / MINUTES_PER_DAY
    result = score(
        scenario.costs, wiring.plant, record.signals.loc[first:], record.meters.loc[first:]
    )
    doubts = diagnose(wiring.plant, ode, record)
    log = controller.solver_log
    return Run(
        scenario=scenario,
        controller=strategy.label,
        settings=wiring.settings,
        moves=list(wiring.panel.driven),
        indices=result.indices,
        cost=result.cost,
        effluent=result.effluent,
        solver=_summarise(log) if log else None,
        timing={
            "setup_seconds": ready - began,
            "simulation_seconds": finished - ready,
            "simulated_days": scenario.warmup.end + scenario.influent.end,
            "native": simulation.native,
        },
        status="doubtful" if doubts else "ok",
        warnings=[
            *doubts,
            *_fallbacks(log),
            *corrections,
            *controller.warnings,
            *scenario.warnings,
        ],
        series=_series(record),
        states=record.states.loc[0:],
    )


def _drive(
    simulation: Simulation,
    wiring: Wiring,
    strategy: Strategy,
    progress: Callable[[float], None] | None,
) -> list[str]:
    """Call the controller until the influent ends; return what had to be corrected."""
    controller, panel, total = wiring.controller, wiring.panel, simulation.remaining
    supervisory = type(controller).step is not Controller.step
    interval = controller.interval_minutes if supervisory else MINUTES_PER_DAY
    signals = list(panel.readings.values())
    corrected: Counter[str] = Counter()
    while simulation.remaining:
        readings = dict(zip(panel.readings, simulation.read(signals), strict=True))
        commands = controller.step(simulation.time, readings)
        if not isinstance(commands, Mapping):
            cause = f"`step` returned {type(commands).__name__}"
            raise InputError(strategy.label, cause, "Return a dictionary, empty for no change.")
        for name, value in commands.items():
            if (knob := panel.knobs.get(name)) is None:
                remedy = (
                    f"Add it to `sets`. {suggest(str(name), panel.knobs) if panel.knobs else ''}"
                )
                raise InputError(strategy.label, f"`step` returned unknown '{name}'", remedy)
            if not isinstance(value, Real) or math.isnan(value):
                corrected[f"no number for '{name}', which kept its last value,"] += 1
                continue
            if not knob.low <= value <= knob.high:
                corrected[
                    f"'{name}' outside {knob.low:g} to {knob.high:g}, which was clipped,"
                ] += 1
            simulation.set({knob.parameter: min(max(value, knob.low), knob.high)})
        simulation.advance(interval)
        if progress and simulation.minute % MINUTES_PER_DAY < interval:
            progress(simulation.minute / total)
    return [f"The controller gave {what} in {count} steps." for what, count in corrected.items()]


def _series(record: Record) -> pd.DataFrame:
    """The signals from time zero, with each actuator as its mean until the next sample."""
    series = record.signals.loc[0:].copy()
    meters = record.meters.loc[0:]
    means = meters.to_numpy().reshape(-1, SAMPLE_MINUTES, meters.shape[1]).mean(axis=1)
    series.loc[series.index[:-1], meters.columns] = means
    return series


def _summarise(log: SolverLog) -> dict[str, Any]:
    return {
        "steps": len(log.seconds),
        "fallbacks": len(log.fallbacks),
        "median_seconds": median(log.seconds),
        "max_seconds": max(log.seconds),
    }


def _fallbacks(log: SolverLog | None) -> list[str]:
    days: dict[str, list[float]] = {}
    for day, reason in log.fallbacks if log else ():
        days.setdefault(reason, []).append(day)
    return [
        f"A fallback made the move in {len(times)} of {len(log.seconds) if log else 0} steps, "
        f"first on day {times[0]:.2f}: {reason}."
        for reason, times in days.items()
    ]
