"""Which strategy costs least?"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from plant.errors import ComputationError, InputError
from studies.choosing import by_setting, choose_strategies, distribute_settings
from studies.comparison.mpc_gain import check_split, split_gain, tabulate_split
from studies.comparison.ranking import ranked
from studies.comparison.result import Comparison
from studies.loop.loading import PlantLike, as_scenario
from studies.loop.run import Failure, Run
from studies.loop.scenario import Scenario
from studies.loop.strategy import ControllerLike, Strategy, wire
from studies.n2o.check import Operation, check_n2o
from studies.report.scorecard import scorecard_row
from studies.results import Progress
from studies.workers.runner import StoreLike, Workers
from studies.workers.tasks import Task


def compare(
    scenario: Scenario | PlantLike,
    controllers: Sequence[ControllerLike] | Mapping[str, ControllerLike] | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    optimise: bool = False,
    vary: Mapping[str, Any] | Collection[str] | None = None,
    fix: Collection[str] = (),
    require: Mapping[str, Any] | None = None,
    analyse: bool = False,
    split: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    store: StoreLike = True,
    progress: Progress | None = None,
    ignore_limits: bool = False,
    seeds: int = 1,
) -> Comparison:
    """Simulate several control strategies on one scenario, in parallel, and rank them by cost.

    A strategy that breaks the permit, or leaves the operating window, ranks after those that keep
    it. A key of `settings`, `vary` or `fix` goes to every controller that has such a setting. With
    a label as its prefix, as in `oxygen-pi.do`, it goes to that one alone.

    Args:
        scenario: A `Scenario` from `load_scenario`, or a plant to run in its default scenario: a
            preset's name, the path of a plant file, a dictionary of its entries, or a `Plant`.
        controllers: The controllers, each as for `simulate`. The first is the baseline. A
            dictionary gives them labels, so that one can run twice. The default is the plant
            file's list, or else all usual controllers that the plant can carry.
        settings: Changes to the controllers' settings and to the plant's parameters, by name.
        optimise: Whether to tune each strategy first, as the function `optimise` does.
        vary: With `optimise`, ranges to add or narrow, such as `{"do": (0.5, 2)}`.
        fix: With `optimise`, the names of settings to leave alone.
        require: With `optimise`, upper bounds on the effluent, such as `{"nh4.p95": 4}` in g/m3.
        analyse: With `optimise`, whether to tune each strategy again at other prices.
        split: Whether to take economic MPC's gain over PI control apart, one advantage at a time.
            Both must be among the controllers.
        jobs: The number of local processes. The default is one per core, and 1 uses this process.
        scheduler: The address of a Dask scheduler, to run on its cluster instead.
        store: With `optimise`, where finished runs are kept for reuse: a file, True for the one in
            the cache, or False for nowhere.
        progress: A function that is called with the work in hand in words, and the share of it
            that is done, from 0 to 1, or None if that is not known.
        ignore_limits: Whether to tune and rank without regard to the permit and the operating
            window.
        seeds: How many seeds to run, counting from the scenario's. More than 1 shows how far noise
            and field conditions move the costs, and needs instruments that are not ideal.

    Returns:
        The runs with the best first, and any strategies that failed.
    """
    scenario = as_scenario(scenario)
    strategies = choose_strategies(scenario, controllers)
    shares = distribute_settings(settings or {}, strategies)
    strategies = [
        strategy.updated(share) for strategy, share in zip(strategies, shares, strict=True)
    ]
    if not optimise and (vary or fix or require):
        raise InputError("compare", "vary, fix and require are for tuning", "Add --optimise.")
    if not isinstance(seeds, int) or seeds < 1:
        raise InputError("seeds", f"{seeds!r} seeds are not possible", "Give a count from 1 up.")
    if seeds > 1 and scenario.instruments == "ideal":
        cause = "ideal instruments give the same run under every seed"
        raise InputError("seeds", cause, "Use `--instruments realistic` or `field`.")
    if split:
        check_split(scenario, strategies)
    tunings, prices = {}, None
    # Only tuning needs the store of finished runs, and has `Workers` report its progress.
    workers = Workers(jobs, scheduler, store, progress) if optimise else Workers(jobs, scheduler)
    with workers:
        if optimise:
            # Imported here, since SciPy's optimisers and statistics take a second to load.
            from studies.tuning.analyses import vary_prices
            from studies.tuning.study import build_goal, pose, tune

            goal = build_goal([scenario], require, ignore_limits=ignore_limits)
            ranges = distribute_settings(by_setting(vary), strategies)
            fixed = distribute_settings(by_setting(fix), strategies)
            problems = [
                pose(goal, strategy, its_ranges, its_fixed, workers)
                for strategy, its_ranges, its_fixed in zip(strategies, ranges, fixed, strict=True)
            ]
            tunings = {tuning.controller: tuning for tuning in tune(problems)}
            strategies = [
                problem.task(problem.advised.point, scenario).strategy for problem in problems
            ]
            prices = vary_prices(problems) if analyse else None
        result = _run_and_rank(scenario, strategies, workers, progress, ignore_limits)
        result = replace(result, tunings=tunings, prices=prices)
        # The N2O check is for advice. Untuned controllers on a benchmark plant are no advice.
        if optimise or not scenario.plant.operating.benchmark:
            result = _with_n2o_check(result, strategies, workers)
        if seeds > 1:
            result = _with_more_seeds(result, strategies, seeds, workers, progress)
        if not split:
            return result
        if progress:
            progress("the split of economic MPC's gain", 0.0)
        try:
            split_runs = split_gain(scenario, strategies, result.runs, workers)
        except ComputationError as error:
            return replace(result, failures=[*result.failures, Failure("The split", str(error))])
        return replace(result, split=tabulate_split(split_runs), split_runs=split_runs)


def _with_n2o_check(
    result: Comparison, strategies: Sequence[Strategy], workers: Workers
) -> Comparison:
    """Add to a comparison a check of whether its best controller risks more N2O than the baseline.

    Less oxygen may give more N2O, so the check is None unless the best controller has the lower DO.
    The check may make further runs on `workers`.
    """
    by_label = {strategy.label: strategy for strategy in strategies}
    baseline, best = (
        Operation(Task(run.scenario, by_label[run.controller]), run)
        for run in (result.baseline, result.runs[0])
    )
    return replace(result, n2o_check=check_n2o([(baseline, best)], workers)[0])


def _with_more_seeds(
    result: Comparison,
    strategies: Sequence[Strategy],
    count: int,
    workers: Workers,
    progress: Progress | None,
) -> Comparison:
    """Repeat each controller's run with further random seeds, to see if noise decides the ranking.

    Return `result` with a row of values for each controller and each of `count` seeds in all.
    Controllers that have failed already are not repeated, and new failures are added.
    """
    scenario = result.baseline.scenario
    succeeded = [run.controller for run in result.runs]
    tasks = [
        Task(replace(scenario, seed=scenario.seed + k), strategy, brief=True)
        for strategy in strategies
        if strategy.label in succeeded
        for k in range(1, count)
    ]
    if progress:
        progress("the further seeds", None)
    runs, failures = list(result.runs), list(result.failures)
    for task, outcome in zip(tasks, workers.run(tasks), strict=True):
        if isinstance(outcome, Run):
            runs.append(outcome)
        else:
            failures.append(
                Failure(f"{outcome.controller}, seed {task.scenario.seed}", outcome.reason)
            )
    return replace(result, seeds=pd.DataFrame(map(scorecard_row, runs)), failures=failures)


def _run_and_rank(
    scenario: Scenario,
    strategies: Sequence[Strategy],
    workers: Workers,
    progress: Progress | None,
    ignore_limits: bool,
) -> Comparison:
    """Simulate each controller in `strategies` once, and return the runs with the best first.

    Effluent limits rank before cost, unless `ignore_limits`. The first controller that gives a
    result is the baseline for savings. If none does, a `ComputationError` is raised.
    """
    # The MPCs take longest, so they start first. `wire` also checks each controller's settings.
    queue = sorted(strategies, key=lambda it: not wire(scenario, it).controller.predictive)
    waiting = dict(enumerate(strategy.label for strategy in queue))

    def report_progress() -> None:
        if progress:
            progress(", ".join(waiting.values()), 1 - len(waiting) / len(queue))

    def on_finished(position: int) -> None:
        waiting.pop(position, None)
        report_progress()

    report_progress()
    outcomes = workers.run([Task(scenario, strategy) for strategy in queue], on_finished)
    labels = [strategy.label for strategy in strategies]
    outcomes.sort(key=lambda outcome: labels.index(outcome.controller))
    runs = [outcome for outcome in outcomes if isinstance(outcome, Run)]
    failures = [outcome for outcome in outcomes if isinstance(outcome, Failure)]
    if not runs:
        raise ComputationError("; ".join(f"{f.controller}: {f.reason}" for f in failures))
    return Comparison(ranked(runs, ignore_limits), runs[0], failures)
