"""How near quick runs come to exact ones, and the search to the best of a dense grid."""

import itertools
import random
from collections.abc import Iterator
from typing import Any

import numpy as np

import studies
from benchmarks.common import Row
from studies.loop.scenario import Scenario
from studies.loop.strategy import Strategy
from studies.tuning.agreement import HEADROOM_TOLERANCE, choose_simulator, disagreement
from studies.tuning.problem import EXACT, Problem
from studies.tuning.study import build_goal, pose, tune
from studies.workers.runner import Workers
from tests.support import TEMPLATES, designed_plant, template

_PLANTS = 30
_PERMIT = [
    {"pollutant": "nh4", "statistic": "monthly_mean", "limit": 3},
    {"pollutant": "nh4", "statistic": "daily_mean", "limit": 8},
    {"pollutant": "tn", "statistic": "monthly_mean", "limit": 15},
    {"pollutant": "tss", "statistic": "weekly_mean", "limit": 30},
]
# The plant, its controller, and what is varied besides the controller's own settings.
_PROBLEMS: list[tuple[str, str, dict[str, Any]]] = [
    ("bsm1", "oxygen-pi", {}),
    ("bsm1-carbon", "oxygen-pi", {}),
    ("bsm1-carbon", "ammonia-pi", {"waste.flow": None}),
    ("bsm1-carbon", "ammonia-ff", {"waste.flow": None, "recycle.flow": None}),
    ("predenitrifying", "oxygen-pi", {"srt": None}),
    ("predenitrifying", "ammonia-pi", {"srt": None, "do_max": (1, 3)}),
    ("us", "oxygen-pi", {"srt": "8,10,12,15", "return.ratio": None}),
    ("bardenpho", "oxygen-pi", {"srt": None}),
    ("uct", "oxygen-pi", {"srt": None}),
    ("ditch", "timer", {"srt": None}),
]
_LEVELS = {1: 200, 2: 30, 3: 11, 4: 6}  # on each axis, by the number of axes


def _random_plant(seed: int) -> tuple[Scenario, str]:
    """A third are ditches, a third have a settler that is too small, and a third are ordinary."""
    dice = random.Random(seed)
    if seed % 3 == 0:
        plant = template("ditch", temperature=dice.uniform(12, 20))
        for tank in plant["tank"]:
            tank["volume"] *= dice.uniform(0.7, 1.4)
        controller = dice.choice(["timer", "ammonia-band"])
    else:
        plant, controller = designed_plant(seed), dice.choice(["oxygen-pi", "ammonia-pi"])
        if seed % 3 == 1:
            plant["settler"]["area"] *= dice.uniform(0.3, 0.6)
    plant["permit"] = _PERMIT
    return studies.load_scenario(plant, influent="year", period="0:120", seed=seed), controller


def _agreement(workers: Workers) -> Iterator[Row]:
    """The step is chosen at the present settings, as in a study."""
    outcomes = dict.fromkeys(("at once", "in shorter steps", "noticed", "unnoticed"), 0)
    unnoticed_near_a_limit = 0
    for seed in range(_PLANTS):
        scenario, controller = _random_plant(seed)
        problem = pose(build_goal([scenario], None), Strategy.of(controller), {}, (), workers)
        (exact,) = problem.evaluate([()])[0].runs
        choose_simulator(problem, 24)
        (quick,) = problem.uncorrected((), None, problem.refinement).runs
        if problem.refinement == EXACT or disagreement(quick, exact) > 1:
            outcomes["noticed" if problem.notice else "unnoticed"] += 1
            if not problem.notice and disagreement(quick, exact, HEADROOM_TOLERANCE) > 1:
                unnoticed_near_a_limit += 1
        else:
            outcomes["at once" if problem.refinement == 1 else "in shorter steps"] += 1
    told = "{} agree at once, {} in shorter steps, and {} get a notice".format(*outcomes.values())
    name = f"Of {_PLANTS} random plants, those on which quick runs are off unnoticed"
    cause = "A study allows a larger error in a value that is far from its limit."
    yield Row(name, told, outcomes["unnoticed"], at_most=0, cause_of_miss=cause)
    yield Row(
        "Those that are off in the cost or near a limit", "", unnoticed_near_a_limit, at_most=0
    )


def _grid(problem: Problem) -> list[tuple[float, ...]]:
    """Over all ranges, and a finer one around the advice."""
    size, centre = len(problem.axes), problem.positions(problem.advised.point)
    wide = itertools.product(np.linspace(0, 1, _LEVELS[size]), repeat=size)
    close = itertools.product(
        *(at + np.linspace(-0.08, 0.08, 5 if size < 4 else 3) for at in centre)
    )
    return list(dict.fromkeys(map(problem.point, (*wide, *close))))


def _against_a_grid(name: str, controller: str, vary: dict[str, Any], workers: Workers) -> Row:
    cold = name in TEMPLATES and template(name, temperature=14)
    scenario = studies.load_scenario(cold or name, influent="rain", instruments="ideal")
    problem = pose(build_goal([scenario], None), Strategy.of(controller), vary, (), workers)
    (tuning,) = tune([problem], samples=0)
    found = problem.advised
    grid = problem.evaluate(_grid(problem))
    least = min((c.total for c in grid if c.standing <= found.standing), default=found.total)
    missed = any(c.standing < found.standing for c in grid)
    told = f"{tuning.evaluations} points against {len(grid)}"
    title = f"`{name}` with `{controller}`, {len(problem.axes)} settings: cost over the grid's, %"
    return Row(title, told, np.inf if missed else 100 * (found.total / least - 1), at_most=0.3)


def measure() -> Iterator[Row]:
    """The grids have exact runs of a rainy fortnight, and the templates are at 14 C."""
    with Workers() as workers:
        for problem in _PROBLEMS:
            yield _against_a_grid(*problem, workers)
        yield from _agreement(workers)
