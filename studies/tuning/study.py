"""Which settings cost least within the permit? This module has the steps of that study.

A problem holds one strategy's settings to vary (its axes), and all points that have been tried.
`PRESENT` is today's operation, and a candidate is a point with its results. Plausible plants
are random variants of the model, on which advice for a real plant must keep its limits too.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import pandas as pd
from pydantic import Field

from mpc.controller import acts_in_steps
from plant.checks.health import OUT_OF_REACH
from plant.errors import ComputationError, InputError
from plant.files.schema import Source, Table
from studies.choosing import by_setting, choose_strategies, choose_strategy
from studies.loop.loading import PlantLike, as_scenario
from studies.loop.scenario import Scenario
from studies.loop.schedule import check_schedulable
from studies.loop.strategy import ControllerLike, Strategy, plant_settings, wire
from studies.n2o.check import Operation, check_n2o
from studies.results import Progress
from studies.tuning import analyses
from studies.tuning.agreement import choose_simulator
from studies.tuning.at_rest import optimise_at_rest
from studies.tuning.goal import PRESENT, THE_MODEL, Candidate, Goal, Prices
from studies.tuning.limits import limits_of
from studies.tuning.margin import Samples, check_on_plants, draw_plants, find_advice
from studies.tuning.plant_file import write_tuned
from studies.tuning.problem import Problem
from studies.tuning.result import Choice, Tuning
from studies.tuning.search import explore
from studies.tuning.seasons import SeasonalProblem
from studies.tuning.settler import washout_age
from studies.tuning.space import Requirement, choose_axes, put_in_order
from studies.tuning.wording import names_of_limits
from studies.workers.runner import StoreLike, Workers
from studies.workers.tasks import Task

# Both are our own choice.
_WORTH_A_SCHEDULE = 0.001  # the share of the cost that settings by season must save
_AROUND_THE_SINGLE_SETTING = 0.15  # the share of each range that a search by season explores


class _Options(Table):
    weights: list[Annotated[float, Field(gt=0)]]
    investment: Annotated[float, Field(ge=0)] | None = None
    samples: Annotated[int, Field(ge=0, le=10_000)] = 0


def optimise(
    scenario: Scenario | PlantLike | list[Scenario] | tuple[Scenario, ...],
    controller: ControllerLike | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    vary: Mapping[str, Any] | Collection[str] | None = None,
    fix: Collection[str] = (),
    require: Mapping[str, Any] | None = None,
    weights: Sequence[float] | None = None,
    worst_case: bool = False,
    investment: float | None = None,
    quick: bool = False,
    analyse: bool = False,
    rivals: Sequence[ControllerLike] | None = None,
    samples: int = 24,
    jobs: int | None = None,
    scheduler: str | None = None,
    store: StoreLike = True,
    progress: Progress | None = None,
    seasonal: bool = False,
    ignore_limits: bool = False,
) -> Tuning:
    """Find the settings of a controller that cost least in the dynamic simulation.

    The advice keeps the permit and the operating window on the model, and on nine in ten plausible
    plants, which are random variants of the model. A benchmark has no window and no such margin.
    The saving is stated against the plant file's own controller if it names one, and otherwise
    against `controller` at its present settings.

    Args:
        scenario: A `Scenario`, or a plant as `load_scenario` takes it, or a list of scenarios.
            Several must have the same currency, permit and operating window.
        controller: The controller to tune: a name, `file.py:Class` or a class. By default it is
            the plant file's.
        settings: The present settings, where they differ from the plant file's.
        vary: Ranges to add or narrow, by setting. A pair is a range, as in `{"do": (0.5, 2)}`,
            None is the usual range, and a set or a longer list has the only allowed values. A list
            of names gives each its usual range. The controller's own ranges are varied in any case.
        fix: The names of settings to leave alone.
        require: Upper bounds on the effluent that hold in every scenario, as in `{"nh4.p95": 4}`.
            They are in g/m3, in % of the time for `violation_percent`, and in kg/d for `eqi`.
        weights: A positive weight for each scenario's cost. By default they are equal.
        worst_case: Minimise the cost of the most expensive scenario, and not the weighted mean.
        investment: What the change costs once, in the cost model's currency, for the payback time.
        quick: Stop at the steady-state optimum, without a dynamic search.
        analyse: Add the cost map, the best settings at other prices, and the saving on plausible
            plants.
        rivals: Other controllers to tune and rank at those prices, which needs `analyse`. By
            default they are the fast ones that `compare` would run, and none for a whole year.
        samples: The number of plausible plants in a sample. With 0, the advice has no margin.
        jobs: The number of local processes. By default there is one per core.
        scheduler: The address of a Dask scheduler, to simulate on a cluster.
        store: A file that keeps finished runs for reuse. True is the one in the cache, and False
            is none.
        progress: Called with the name of the current stage, and the share that is done or None.
        seasonal: Give each of the four seasons its own settings. This needs one whole year.
        ignore_limits: Let the cost and `require` alone decide, without permit, window or margin.

    Returns:
        The present and the recommended settings, with their runs, costs and saving.

    Raises:
        InputError: If an argument is wrong, or nothing is left to tune.
        ComputationError: If the simulation fails at the present settings, or at all others.
    """
    given = scenario if isinstance(scenario, list | tuple) else [scenario]
    scenarios = [as_scenario(each) for each in given]
    goal = build_goal(scenarios, require, weights, worst_case, ignore_limits)
    Source("options").validate(
        _Options, {"weights": [], "investment": investment, "samples": samples}
    )
    strategy = choose_strategy(controller or scenarios[0].plant.run.controller, settings)
    if rivals and not analyse:
        remedy = "Add --out and leave out --quick, or leave out --rivals."
        raise InputError("rivals", "they are ranked only in the analyses of a report", remedy)
    if seasonal:
        check_schedulable(strategy, "--seasonal")
        if quick or len(scenarios) > 1 or not goal.whole_year:
            remedy = "Give `--influent year` or a year's record, and no --quick or --scenario."
            raise InputError("--seasonal", "seasons need a search over one whole year", remedy)
    with Workers(jobs, scheduler, store, progress) as workers:
        problem = pose(goal, strategy, by_setting(vary), by_setting(fix), workers)
        problem.present = _todays_strategy(scenarios[0], strategy)
        if not problem.axes:
            remedy = "Name a setting with --vary, or choose another --controller."
            raise InputError("optimise", f"{strategy.label} has nothing left to tune", remedy)
        rival_problems = _pose_rivals(problem, rivals) if analyse else []
        tuning, *_ = tune([problem, *rival_problems], quick, samples)
        if analyse:
            tuning = _analyse(tuning, problem, rival_problems, samples, quick)
        all_year = problem.task(problem.advised.point, scenarios[0])
        advice = all_year
        if seasonal:
            tuning, advice = _tune_by_season(tuning, problem, samples)
        today = Operation(problem.task(PRESENT, scenarios[0]), tuning.start)
        (n2o_check,) = check_n2o([(today, Operation(advice, tuning.best))], workers)
        return replace(
            tuning,
            plant_file=write_tuned(scenarios[0], all_year.strategy, tuning.recommended.schedule),
            n2o_check=n2o_check,
            investment=investment,
            simulated=workers.simulated,
            reused=workers.reused,
        )


def _todays_strategy(scenario: Scenario, tuned: Strategy) -> Strategy:
    """The controller and settings that count as today's, against which the saving is stated.

    That is the plant file's controller. The `tuned` controller at its present settings counts
    instead if the file names that same controller or none, or if the plant is a benchmark.
    """
    plant = scenario.plant
    if plant.operating.benchmark or "controller" not in plant.run.model_fields_set:
        return tuned
    in_file = choose_strategy(plant.run.controller)
    if in_file.code == tuned.code:
        return tuned
    # The user's changes to the plant apply under today's controller too. A `model.` setting changes
    # only the tuned controller's internal model, so it is left out.
    changes = plant_settings(tuned.settings, tuned.code)
    return in_file.updated({key: v for key, v in changes.items() if not key.startswith("model.")})


def build_goal(
    scenarios: Sequence[Scenario],
    require: Mapping[str, Any] | None,
    weights: Sequence[float] | None = None,
    worst_case: bool = False,
    ignore_limits: bool = False,
) -> Goal:
    """Check the user's arguments, and combine them into what a search minimises and must keep.

    `require` has upper bounds on the effluent, such as `{"nh4.p95": 4}`. The scenarios' costs are
    averaged by `weights` (equal if None), unless only the `worst_case` counts. `ignore_limits`
    drops the permit and the bounds on operation.
    """
    given = [1.0] * len(scenarios) if weights is None else list(weights)
    weights = Source("scenarios").validate(_Options, {"weights": given}).weights
    if not scenarios or len(weights) != len(scenarios):
        cause = f"there are {len(scenarios)} scenarios and {len(weights)} weights"
        raise InputError("scenarios", cause, "Give at least one scenario, and a weight for each.")
    if len({scenario.costs.currency for scenario in scenarios}) > 1:
        raise InputError("scenarios", "their currencies differ", "Give them one cost model.")
    if len({(scenario.plant.permit, scenario.plant.operating) for scenario in scenarios}) > 1:
        raise InputError("scenarios", "their permits or windows differ", "Give them the same.")
    requirements = [
        Requirement.parse(name, bound, scenarios[0]) for name, bound in (require or {}).items()
    ]
    shares = [weight / sum(weights) for weight in weights]
    return Goal(scenarios, shares, worst_case, requirements, ignore_limits)


def pose(
    goal: Goal,
    strategy: Strategy,
    vary: Mapping[str, Any],
    fix: Collection[str],
    workers: Workers,
) -> Problem:
    """Set up the search for the settings of a controller (`strategy`), without simulating yet.

    `vary` adds or narrows ranges by setting, and `fix` names settings to leave alone. The
    controller is built in every scenario at both ends of the ranges, so that a bad range is refused
    at once.
    """
    present = wire(goal.scenarios[0], strategy)
    axes = choose_axes(present, vary, fix, for_an_operator=goal.for_a_real_plant)
    lowest = {axis.name: axis.low for axis in axes}
    highest = {axis.name: axis.high for axis in axes}
    for scenario in goal.scenarios:
        for ends in (lowest, highest):
            settings = put_in_order(ends, present.settings, present.controller.ordered)
            wire(scenario, strategy.updated(settings))
    return Problem(goal, strategy, axes, workers)


def tune(problems: Sequence[Problem], quick: bool = False, samples: int = 24) -> list[Tuning]:
    """Find the cheapest settings of each controller in `problems`, all under the same limits.

    The first one's present settings count as today's. If `quick`, only the steady-state optimum is
    tried. `samples` is the number of random variants of the model on which the advice is tested.
    """
    run_present_settings(problems)
    return [_solve(problem, quick, samples) for problem in problems]


def run_present_settings(problems: Sequence[Problem]) -> None:
    """Simulate the present settings of each search in `problems`, and give each its limits to keep.

    Some limits, such as "no worse than today", depend on that run. All searches get the limits of
    the first search, so that controllers are compared fairly. No limits are added if
    `ignore_limits` is set. A failed run raises a `ComputationError`.
    """
    first = problems[0]
    first.workers.stage = "the present settings"
    for problem in problems:
        (present,) = problem.evaluate([PRESENT])
        if present.failure:
            raise ComputationError(
                f"{problem.present.label} fails at its present settings: {present.failure}"
            )
    if first.goal.ignore_limits:
        return
    required = {requirement.pollutant for requirement in first.goal.requirements}
    goal = replace(first.goal, limits=limits_of(first.tried[PRESENT].runs, required))
    for problem in problems:
        problem.set_goal(goal)


def _plants_for_margin(problem: Problem, samples: int) -> int:
    """On how many random variants of the model the advice is tested: `samples`, or 0.

    It is 0 if only the model must keep the limits, and for an MPC, which would take hours.
    """
    too_slow = problem.strategy.code.load().predictive
    return samples if problem.goal.needs_margin and not too_slow else 0


def _solve(problem: Problem, quick: bool, samples: int) -> Tuning:
    """Find the best settings of one controller, and build the result that the user gets.

    If `quick`, only the steady-state optimum is tried. `samples` is the number of random variants
    of the model on which the advice is tested.
    """
    problem.workers.stage = "the search"
    # For a real plant, the report explains which limits hold the advice back. A benchmark or a
    # `quick` result gets the steady-state optimum instead.
    explain_limits = problem.goal.for_a_real_plant and not quick
    at_rest = optimise_at_rest(problem) if problem.axes and not explain_limits else None
    steady = problem.evaluate([at_rest.point])[0] if at_rest else None
    warnings = []
    spread = None
    if quick:
        if steady is None or steady.failure:
            cause = f"{problem.strategy.label} has no steady-state optimum within the requirements"
            raise InputError("quick", cause, "Leave out --quick to search the dynamic cost.")
        warnings.append("This is the quick answer: only the steady-state optimum was tried.")
    elif problem.axes:
        plant_count = _plants_for_margin(problem, samples)
        choose_simulator(problem, plant_count)
        explore(problem)
        converged, spread = find_advice(problem, Samples(problem, plant_count))
        if not converged:
            warnings.append("The search used up its evaluations before it settled.")

    candidates = list((problem.nominal | problem.tried).values())
    # A run that fails because its sludge age or MLSS is out of reach is a normal result of the
    # search, so it gives no warning.
    failed = [c for c in candidates if c.failure and OUT_OF_REACH not in c.failure]
    if failed:
        warnings.append(
            f"{len(failed)} of {len(candidates)} evaluations failed and were passed over, the "
            f"first at {problem.settings(failed[0])}: {failed[0].failure}."
        )
    advised = problem.advised
    if advised.failure:
        raise ComputationError(warnings[-1] if failed else advised.failure)
    if problem.notice:
        warnings.append(problem.notice)
    return Tuning(
        controller=problem.strategy.label,
        goal=problem.goal,
        axes=problem.axes,
        present=_choice(problem, problem.nominal[PRESENT]),
        recommended=_choice(problem, advised),
        steady=_choice(problem, steady) if steady and not steady.failure else None,
        steady_cost=at_rest.cost if at_rest else None,
        history=analyses.tabulate_candidates(problem, candidates),
        warnings=warnings,
        spread=spread,
        binding=_binding_limits(problem),
        for_safety=_costs_of_safety(problem) if explain_limits else {},
        washout_age=washout_age(problem) if explain_limits else None,
    )


def _binding_limits(problem: Problem) -> list[str]:
    """The names of the limits that stand in the way of cheaper settings, for the report.

    If the advice itself misses limits, the list has the limit that the advice misses most.
    Otherwise the nearest cheaper settings that were ruled out each add the limit that they miss
    most.
    """
    names = names_of_limits(problem.goal)
    if not names:
        return []
    advised = problem.advised
    if advised.shortfall:
        ruled_out = [advised]
    else:
        centre = problem.positions(advised.point)
        cheaper = [
            c
            for c in (problem.nominal | problem.tried).values()
            if c.objective < advised.objective and c.shortfall and not c.doubtful
        ]
        cheaper.sort(key=lambda candidate: math.dist(centre, problem.positions(candidate.point)))
        ruled_out = cheaper[: len(problem.axes)]
    binding = []
    for candidate in ruled_out:
        # Settings that keep all limits on the model were ruled out by one of its random variants.
        excesses = candidate.stressed_excesses if candidate.feasible else candidate.excesses
        excess, name = max(zip(excesses, names, strict=True))
        if excess > 0 and name not in binding:
            binding.append(name)
    return binding


def _costs_of_safety(problem: Problem) -> dict[str, float]:
    """By setting, the cost per day of each advised change that by itself loses money.

    Such a change is there only to keep a limit. Each is found by simulating the advice without it.
    The result is empty if there is only one change, since the total saving then shows its cost.
    """
    advised = problem.advised
    undone = problem.without_each_change(advised.point)
    if len(undone) < 2:
        return {}
    problem.simulate(list(undone.values()), [THE_MODEL])
    costs = {
        name: advised.total - problem.on(point, THE_MODEL).total for name, point in undone.items()
    }
    return {name: cost for name, cost in costs.items() if cost > 0}


def _tune_by_season(tuning: Tuning, problem: Problem, samples: int) -> tuple[Tuning, Task]:
    """Search settings for each season, starting from the advice for the whole year in `tuning`.

    Returns the updated result, and the task that simulates its recommendation. The advice for the
    whole year stays if the seasons save too little, or keep the limits on too few variants of the
    model.
    """
    problem.workers.stage = "the seasons"
    scenario = problem.goal.scenarios[0]
    all_year = problem.task(problem.advised.point, scenario)
    tuning = replace(tuning, single=tuning.recommended)
    seasonal = SeasonalProblem(problem)
    explore(seasonal, _AROUND_THE_SINGLE_SETTING)
    _, spread = find_advice(seasonal, Samples(seasonal, _plants_for_margin(problem, samples)))
    advised = seasonal.advised
    if problem.advised.total - advised.total < _WORTH_A_SCHEDULE * abs(problem.advised.total):
        return tuning, all_year
    if spread is None and tuning.spread is not None:
        spread = check_on_plants(seasonal, advised.point, draw_plants(problem, samples, draw=0))
    choice = replace(
        _choice(seasonal, advised),
        settings=tuning.recommended.settings,
        schedule=seasonal.schedule(advised.point),
    )
    by_season = replace(tuning, recommended=choice, spread=spread)
    if tuning.feasible and not by_season.feasible:
        warning = "Settings by season would cost less, but leave too small a margin."
        return replace(tuning, warnings=[*tuning.warnings, warning]), all_year
    return by_season, seasonal.task(advised.point, scenario)


def _choice(problem: Problem, candidate: Candidate) -> Choice:
    """A candidate of the search in the form that the result has, with its settings by name."""
    settings = problem.settings(candidate)
    return Choice(settings, candidate.cost, candidate.eqi, candidate.feasible, candidate.runs)


def _pose_rivals(problem: Problem, rivals: Sequence[ControllerLike] | None) -> list[Problem]:
    """A tuning problem for each other controller that the report ranks beside the tuned one.

    All get the same plant settings and ranges as `problem`. If `rivals` is None, the controllers
    are those that `compare` would run, except those that are slow, cannot run here, or have nothing
    to tune. A study of a whole year has no default rivals, as each would take as long as the study.
    """
    by_default = rivals is None and not problem.goal.whole_year
    if not rivals and not by_default:
        return []
    scenario, tuned = problem.goal.scenarios[0], problem.strategy
    shared_settings = plant_settings(tuned.settings, tuned.code)
    ranges = {axis.name: (axis.low, axis.high) for axis in problem.axes}
    shared_ranges = plant_settings(ranges, tuned.code)
    problems = []
    for strategy in choose_strategies(scenario, rivals):
        if strategy.label == tuned.label:
            continue
        try:
            rival = pose(
                problem.goal, strategy.updated(shared_settings), shared_ranges, (), problem.workers
            )
        except InputError:
            if by_default:
                continue
            raise
        controller = strategy.code.load()
        in_plant_file = strategy.label in scenario.plant.run.controllers
        fast_enough = not controller.predictive and (in_plant_file or not acts_in_steps(controller))
        if not by_default or (rival.axes and fast_enough):
            problems.append(rival)
    return problems


def _analyse(
    tuning: Tuning, problem: Problem, rivals: Sequence[Problem], samples: int, quick: bool
) -> Tuning:
    """Return the result `tuning` with added analyses that show how far its advice can be trusted.

    They are a map of the cost around the advice (except for a whole year), the best settings of
    `problem` and the `rivals` at other prices, and the saving on `samples` random variants of the
    model. If the map finds better settings, the advice changes, after a new search unless `quick`.
    """
    cost_map = None
    if not problem.goal.whole_year:
        problem.workers.stage = "the cost map"
        best_before = problem.best.point
        # Advice that was checked on variants of the model must not change any more. So the map is
        # then made on a copy of the search, where better settings cannot replace it.
        mapped = problem.at_prices(Prices()) if problem.goal.needs_margin else problem
        cost_map = analyses.map_costs(mapped)
        if problem.best.point != best_before:
            # The map holds a better point, and the report must not recommend a worse one.
            if not quick:
                find_advice(problem, Samples(problem, 0))
            tuning = replace(tuning, recommended=_choice(problem, problem.advised))
    prices = analyses.vary_prices([problem, *rivals])
    spread = tuning.spread
    if samples and spread is None:
        plants = draw_plants(problem, samples, draw=0)
        spread = check_on_plants(problem, problem.advised.point, plants)
    warnings = [
        *tuning.warnings,
        *_warn_of_failures(cost_map, "points of the cost map"),
        *_warn_of_failures(prices, "cases at other prices"),
        *_warn_of_failures(spread, "plausible plants"),
    ]
    return replace(tuning, cost_map=cost_map, prices=prices, spread=spread, warnings=warnings)


def _warn_of_failures(table: pd.DataFrame | None, rows: str) -> list[str]:
    """A warning with the first cause, if runs of an analysis failed. `rows` names what it lists."""
    if table is None:
        return []
    causes = [cause for cause in table["failure"] if cause]
    if not causes:
        return []
    return [
        f"There is no result for {len(causes)} of the {len(table)} {rows}. "
        f"The first failed for this reason: {causes[0].rstrip('.')}."
    ]
