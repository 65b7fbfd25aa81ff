"""One plan of economic MPC, from the estimator at the end of a record."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mpc.controller import SolveError, common_tanks
from mpc.predictive.economic import EconomicMPC
from mpc.predictive.supervised import Situation
from plant.description.plant import Plant
from plant.errors import ComputationError, InputError
from plant.kinetics.roles import ammonium_affinity
from plant.maths import Array
from plant.quantities import SAMPLES_PER_HOUR
from plant.units.aeration import alpha_of
from studies.forecasting.tracking import Outlook, Tracker
from studies.loop.scenario import Scenario
from studies.loop.strategy import Strategy, wire
from studies.tuning.limits import USUAL_DO_FLOOR

_ALPHAS = (0.15, 1.5)
_MOST_UNDER_USUAL = 0.5  # g/m3
_SETTINGS = {"interval": 60, "horizon_hours": 24}
_UNLESS_FILED = {"do_move": 0.5, "margin": 0.45}


@dataclass(frozen=True)
class Plan:
    """The `usual` and the `advised` DO by block and probe, and what each gives in the next day."""

    probes: list[str]
    hours: Array
    usual: Array
    advised: Array
    outlook: pd.DataFrame


class _Estimated:
    """The estimator as economic MPC's `Truth`, with its time starting now."""

    def __init__(self, tracker: Tracker, plant: Plant, given: dict[str, float]) -> None:
        self._estimator, self._now = tracker.estimator, tracker.record.days[-1]
        self._known = {
            f"{name.removesuffix('.do')}.{plant.model.oxygen}": value
            for name, value in given.items()
            if name.endswith(".do")
        }
        # A DO loop's integral is the KLa that it has been giving.
        needed = tracker.needed_air()
        self._known |= {f"control.{name}.integral": value for name, value in needed.items()}

    def states(self, names: Sequence[str]) -> Array:
        plain = [name for name in names if name not in self._known]
        known = self._known | dict(zip(plain, self._estimator.states(plain), strict=True))
        return np.array([known[name] for name in names])

    def influent(self, days: Array) -> Array:
        return self._estimator.influent(self._now + days)


def movable_probes(plant: Plant, tracker: Tracker) -> list[str]:
    """The DO probes whose set-points can be advised."""
    probes = [
        f"{tank}.do" for tank in common_tanks(plant) if f"{tank}.do" in tracker.sources.values()
    ]
    if not probes:
        cause = "it has no DO probe in a tank whose set-point may move"
        remedy = "Map one in a [[data]] table. A tank with rotors or its own `do` is left alone."
        raise InputError(tracker.record.name, cause, remedy)
    return probes


def _as_estimated(
    plant: Plant, tracker: Tracker, estimates: "pd.Series[float]", start: Outlook
) -> Plant:
    changes: dict[str, float] = {}
    for name in (name for name in tracker.sources if name in plant.actuators):
        mean = start.inputs[:, tracker.estimator.model.inputs.index(name)].mean()
        changes[name] = float(
            np.clip(
                mean, plant.actuators[name].low * 1.001 + 1e-6, plant.actuators[name].high * 0.999
            )
        )
    if affinity := ammonium_affinity(plant.model):
        changes[f"kinetics.{affinity}"] = plant.constants[affinity] * math.exp(
            estimates["affinity"]
        )
    plant = plant.updated(changes)
    return plant.updated(
        {
            f"{tank.name}.alpha": float(
                np.clip(alpha_of(tank) / math.exp(estimates[key]), *_ALPHAS)
            )
            for tank in plant.tanks
            if tank.air_max and (key := f"{tank.name}.transfer") in estimates
        }
    )


def make_plan(
    scenario: Scenario, tracker: Tracker, estimates: "pd.Series[float]", start: Outlook
) -> Plan:
    """`start` is the tracker's last outlook, and `estimates` are its last."""
    estimator, plant = tracker.estimator, _as_estimated(scenario.plant, tracker, estimates, start)
    probes, names = movable_probes(plant, tracker), estimator.model.inputs
    usual = start.inputs[:, [names.index(probe) for probe in probes]]
    usual = usual.reshape(-1, SAMPLES_PER_HOUR, len(probes)).mean(axis=1)
    if plant.operating.do_min is None:
        floor = min(USUAL_DO_FLOOR, float(np.median(usual, axis=0).min()))
        plant = plant.model_copy(
            update={"operating": plant.operating.model_copy(update={"do_min": floor})}
        )
    unless_filed = _UNLESS_FILED | {"do_max": float(np.clip(np.median(usual, axis=0).max(), 3, 8))}
    filed = plant.controllers.get("economic-mpc", {})
    settings = {key: v for key, v in unless_filed.items() if key not in filed} | _SETTINGS
    # Air that is only measured, or that has no probe at all, stays as it is.
    unprobed = [
        t for t in common_tanks(plant) if f"{t}.do" in names and f"{t}.do" not in tracker.sources
    ]
    plant = plant.updated({f"{tank}.do": tracker.leeway.inputs[f"{tank}.do"] for tank in unprobed})
    strategy = Strategy.of("economic-mpc", settings | {"actuators": ",".join(probes)})
    controller = wire(replace(scenario, plant=plant), strategy).controller
    assert isinstance(controller, EconomicMPC)
    for name, probe in tracker.sources.items():
        if probe in probes:
            controller.inputs.aeration[name.removesuffix(".do")] = probes.index(probe)
    limits = controller.inputs.limits
    # Real plants respond to less air more strongly than the model, so go down over several days.
    lowest = np.clip(
        np.quantile(usual, 0.25, axis=0) - _MOST_UNDER_USUAL, limits.low, limits.high - 0.1
    )
    limits = controller.inputs.limits = replace(limits, low=lowest)
    controller.inputs.start = np.maximum(controller.inputs.start, lowest)
    given = dict(zip(names, estimator.inputs, strict=True))
    controller.start(truth := _Estimated(tracker, plant, given))
    cost = controller.plan_cost
    applied = np.clip(usual[0].round(1), limits.low, limits.high)
    now = Situation(0.0, truth.states(cost.states), estimator.growth_rate, applied, math.inf)
    try:
        usual, advised = controller.plan_once(now, usual)
    except SolveError as error:
        raise ComputationError(f"no plan was found: {error}") from None
    advised = np.maximum(advised.round(1), np.ceil(10 * lowest - 1e-6) / 10)
    courses = {"without": cost.course(usual), "with": cost.course(advised)}
    outlook = {
        name: {"cost": cost.means(course, by_flow=False)[1], "nh4": cost.means(course)[0]}
        for name, course in courses.items()
    }
    if not np.isfinite((table := pd.DataFrame(outlook).T).to_numpy()).all():
        raise ComputationError("the plan's outcome is not finite")
    return Plan(probes, controller.block_hours(), usual, advised, table)
