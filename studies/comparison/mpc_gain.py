"""Is MPC worth it? Economic MPC's gain over PI control, taken apart one advantage at a time."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from mpc.predictive.economic import EconomicMPC
from plant.errors import ComputationError, InputError
from studies.loop.run import Failure, Run
from studies.loop.scenario import Scenario, idealised
from studies.loop.strategy import Strategy, wire
from studies.workers.runner import Workers
from studies.workers.tasks import Task

STEPS = ("PI control", "economic objective", "more actuators", "perfect knowledge")
FIELD_STEPS = ("PI control in the field", "economic MPC in the field")


def check_split(
    scenario: Scenario, strategies: Sequence[Strategy]
) -> tuple[Strategy, list[Strategy]]:
    """Pick the controllers for a study of why economic MPC costs less than PI control.

    Return the economic MPC among `strategies`, and a list of the simple controllers. A simple
    controller moves an actuator, has no solver, and works with the plant's real sensors. An
    `InputError` is raised if either kind is missing.
    """
    realistic = replace(scenario, instruments="realistic")
    economic = [s for s in strategies if issubclass(s.code.load(), EconomicMPC)]
    regulators = []
    for strategy in strategies:
        try:
            wiring = wire(realistic, strategy)
        except InputError:
            if strategy in economic:
                raise
            continue
        if wiring.panel.driven and wiring.controller.solver_log is None:
            regulators.append(strategy)
    if not economic or not regulators:
        cause = "this needs economic-mpc and a PI strategy that the plant's sensors can carry"
        raise InputError("split", cause, "Name both in --controllers.")
    return economic[0], regulators


def split_gain(
    scenario: Scenario, strategies: Sequence[Strategy], runs: Sequence[Run], workers: Workers
) -> dict[str, Run]:
    """Find where economic MPC's gain over PI control comes from, by adding one advantage at a time.

    Return the runs by step name. The first is the best PI strategy with realistic sensors. MPC then
    gets that strategy's actuators, then all its own, and then the true state and future. Two more
    runs compare PI and MPC with drifting probes and a wrong model. Finished `runs` are reused.
    """
    economic, regulators = check_split(scenario, strategies)
    done = {run.controller: run for run in runs}
    if economic.label not in done or not any(s.label in done for s in regulators):
        raise ComputationError("the gain cannot be split, because a run that it needs failed")
    weight = done[economic.label].settings["quality_weight"]
    best = min(
        (strategy for strategy in regulators if strategy.label in done),
        key=lambda strategy: _objective(done[strategy.label], weight),
    )
    restricted = replace(economic, label=f"{economic.label}, restricted")
    restricted = restricted.updated({"actuators": ",".join(_degrees_of_freedom(done[best.label]))})
    realistic, field = (replace(scenario, instruments=kind) for kind in ("realistic", "field"))
    wanted = [
        Task(realistic, best),
        Task(realistic, restricted),
        Task(realistic, economic),
        Task(idealised(scenario), economic),
        Task(field, best),
        Task(field, economic),
    ]
    known = [
        done.get(task.strategy.label) if task.scenario.instruments == scenario.instruments else None
        for task in wanted
    ]
    missing = [task for task, run in zip(wanted, known, strict=True) if run is None]
    new_outcomes = iter(workers.run(missing))
    split_runs = {}
    for step, run in zip((*STEPS, *FIELD_STEPS), known, strict=True):
        outcome = next(new_outcomes) if run is None else run
        if isinstance(outcome, Failure):
            raise ComputationError(f"the run for '{step}' failed: {outcome.reason}")
        split_runs[step] = outcome
    return split_runs


def _objective(run: Run, quality_weight: float) -> float:
    """What economic MPC minimises: the cost a day, plus the weighted effluent quality index."""
    return run.cost["total"] + quality_weight * run.indices["eqi"]


def _degrees_of_freedom(run: Run) -> list[str]:
    """List the actuators that `run`'s controller moved, so that an MPC can be limited to the same.

    If several aerated tanks all followed one DO set-point, their aerators count as the one actuator
    `do`. The pumps for return and waste sludge are left out, because the MPC cannot move them.
    """
    plant = run.scenario.plant
    moved = [name for name in run.moves if plant.actuators[name].kind not in ("return", "waste")]
    aerators = [f"{tank}.kla" for tank in plant.aerated_tanks]
    setpoints = run.series.filter(regex=r"\.do\.setpoint$")
    each_has_a_setpoint = len(aerators) == len(setpoints.columns)
    if len(aerators) > 1 and each_has_a_setpoint and (setpoints.nunique(axis=1) == 1).all():
        return ["do", *(name for name in moved if name not in aerators)]
    return moved


def tabulate_split(split_runs: dict[str, Run]) -> pd.DataFrame:
    """Tabulate the runs that lead from PI control to economic MPC, one advantage per row.

    `objective` is the cost plus the MPC's price on effluent quality (EQI), and `gain` is its fall
    from the row above. The last two rows have drifting probes, and are compared only with each
    other.
    """
    weight = split_runs[STEPS[-1]].settings["quality_weight"]
    table = pd.DataFrame(
        {
            "step": step,
            "controller": run.controller,
            "instruments": run.scenario.instruments,
            "total": run.cost["total"],
            "eqi": run.indices["eqi"],
            "objective": _objective(run, weight),
            "nh4_violation_percent": run.effluent["nh4"]["violation_percent"],
            "tn_violation_percent": run.effluent["tn"]["violation_percent"],
            "status": run.status,
        }
        for step, run in split_runs.items()
    )
    return table.assign(gain=-table["objective"].diff().mask(table["step"] == FIELD_STEPS[0]))
