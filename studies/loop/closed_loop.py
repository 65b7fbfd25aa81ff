"""One run by the benchmark's protocol: steady state, warm-up, influent, score."""

import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from costs.scoring import score
from mpc.predictive.economic import EconomicMPC
from mpc.starting import at_start
from plant.checks.health import diagnose, saturated_sensors
from plant.influent.series import Influent
from plant.maths import Array
from plant.quantities import SAMPLE_MINUTES
from plant.simulation import Record, Simulation
from studies.interrupts import heeding_interrupts
from studies.loop import controller_records as records
from studies.loop.pi_reference import held_against_oxygen_pi
from studies.loop.plausibility import doubtful_figures
from studies.loop.run import Run
from studies.loop.scenario import Scenario
from studies.loop.stepping import drive
from studies.loop.strategy import Strategy, wire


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


@heeding_interrupts()
def run_closed_loop(
    scenario: Scenario, strategy: Strategy, progress: Callable[[float], None] | None = None
) -> Run:
    """Run and score a strategy. `progress` is told the share done, once a simulated day."""
    began = time.perf_counter()
    wiring = wire(scenario, strategy)
    ode, controller = wiring.ode, wiring.controller
    influent = scenario.influent.after(scenario.warmup)
    _, state = at_start(ode, wiring.panel, scenario.warmup.mean())
    simulation = Simulation(ode, influent, state, scenario.seed, scenario.integrator)
    ideal = scenario.instruments == "ideal"
    with strategy.code.blamed():
        controller.start(_Truth(simulation, list(ode.states), influent) if ideal else None)
        ready = time.perf_counter()
        # An MPC's matrices are so small that a second thread only waits for a busy core.
        with threadpool_limits(1) if controller.solver_log else nullcontext():
            corrections = drive(simulation, wiring, strategy.label, scenario.faults, progress)
    record = simulation.finish()
    finished = time.perf_counter()

    signals, meters = scenario.scored(record.signals), scenario.scored(record.meters)
    with strategy.code.blamed():
        controller.finish(signals.dropna(how="all"))
    result = score(scenario.costs, wiring.plant, signals, meters)
    doubts = diagnose(wiring.plant, ode, record)
    slips = doubtful_figures(scenario.plant, scenario.costs, scenario.influent.mean()["flow"])
    doubts += [slip for slip in slips if slip not in scenario.warnings]
    run = Run(
        scenario=scenario,
        controller=strategy.label,
        settings=wiring.settings,
        moves=list(wiring.panel.driven),
        indices=result.indices,
        cost=result.cost,
        aeration_billed=result.aeration_billed,
        effluent=result.effluent,
        solver=records.summarise_solver(controller),
        switching=records.summarise_switching(meters.dropna(how="all")),
        recovery=result.recovery,
        timing={
            "setup_seconds": ready - began,
            "simulation_seconds": finished - ready,
            "simulated_days": scenario.warmup.end + scenario.influent.end,
            "native": simulation.native,
        },
        status="doubtful" if doubts or slips else "ok",
        warnings=[
            *doubts,
            *corrections,
            *([] if ideal else saturated_sensors(wiring.plant, record)),
            *controller.warnings,
            *scenario.warnings,
        ],
        series=_series(record),
        states=record.states.loc[0:],
        trace=records.trace(controller, wiring.plant, record),
        estimates=records.estimates(controller),
        aerated=records.aerated_periods(record.meters.loc[0:]),
    )
    if isinstance(controller, EconomicMPC):
        return held_against_oxygen_pi(run, controller, run_closed_loop)
    return run


def _series(record: Record) -> pd.DataFrame:
    """The signals from time zero, with each actuator as its mean until the next sample."""
    series = record.signals.loc[0:].copy()
    meters = record.meters.loc[0:]
    means = meters.to_numpy().reshape(-1, SAMPLE_MINUTES, meters.shape[1]).mean(axis=1)
    series.loc[series.index[:-1], meters.columns] = means
    return series
