"""How far a recommendation can be trusted: the cost around it, and the best at other prices.

A problem holds one strategy's settings to vary (its axes), and the candidates that were tried.
"""

import itertools
from collections.abc import Sequence

import pandas as pd

from costs.model import has_fines
from studies.tuning.goal import Candidate, Prices, mean_co2e
from studies.tuning.problem import Problem
from studies.tuning.search import search

PRICE_CASES = {
    "as stated": Prices(),
    "energy at half": Prices(energy=0.5),
    "energy doubled": Prices(energy=2.0),
    "fines at half": Prices(fines=0.5),
    "fines doubled": Prices(fines=2.0),
    "fines fourfold": Prices(fines=4.0),
}
# Both are our own choice.
_MAP_OFFSETS = (0.05, 0.13, 0.3)  # shares of each range: close together where the 1% contour lies
_EVALUATIONS_PER_AXIS = 8  # points, in the short search at other prices


def tabulate_candidates(problem: Problem, candidates: Sequence[Candidate]) -> pd.DataFrame:
    """A table of the settings that a search has simulated, with a row for each of `candidates`.

    It has their cost per day by part, effluent quality index and emissions. `feasible` says that
    all limits hold, also on the random variants of the model that the search uses.
    `feasible_without_margin` says that they hold on the model itself. `failure` says why a row has
    no cost, and is empty otherwise.
    """
    return pd.DataFrame(
        problem.settings(candidate)
        | {f"{part}_cost": value for part, value in candidate.cost.items()}
        | {
            "eqi": candidate.eqi,
            "feasible": candidate.feasible and not candidate.shortfall,
            "doubtful": candidate.doubtful,
            "feasible_without_margin": candidate.feasible,
            "co2e": mean_co2e(problem.goal, candidate.runs),
            "failure": candidate.failure,
        }
        for candidate in candidates
    )


def map_costs(problem: Problem) -> pd.DataFrame:
    """Simulate a grid over the first two settings, to show how the cost rises around the advice.

    The other settings stay as advised. The table has a row for each point of the grid.
    """
    advised = problem.advised
    centre = problem.positions(advised.point)
    values = list(problem.settings(advised).values())
    grid_lines = [[value] for value in values]
    for i, axis in enumerate(problem.axes[:2]):
        nearby = [centre[i] + sign * offset for offset in _MAP_OFFSETS for sign in (-1, 1)]
        grid_lines[i] = sorted({values[i], *(axis.value(at) for at in (0, 1, *nearby))})
    grid = [point for point in itertools.product(*grid_lines) if problem.in_order(point) == point]
    return tabulate_candidates(problem, problem.evaluate(grid))


def vary_prices(problems: Sequence[Problem]) -> pd.DataFrame:
    """Tune each controller again at other prices of energy and fines, to test the advice.

    `problems` has one finished search per controller. The table has a row per price case and
    controller: `total` is the best cost per day, and `unchanged` the cost with the advised
    settings. `failure` says why a row has no cost. Cases that change the fines are left out if
    there are no fines.
    """
    fined = has_fines(problems[0].goal.scenarios[0].costs)
    cases = [name for name, prices in PRICE_CASES.items() if fined or prices.fines == 1]
    problems[0].workers.stage = "other prices"
    return pd.DataFrame([_retune(problem, case) for case in cases for problem in problems])


def _retune(problem: Problem, case: str) -> dict[str, object]:
    """Tune one controller again at the prices of `case`, to see whether the advice still holds.

    `problem` is its finished search, and `case` a key of `PRICE_CASES`. A study of a whole year
    only chooses again among the settings that it has tried. Returns a row for `vary_prices`.
    """
    as_stated = PRICE_CASES[case] == Prices()
    repriced = problem if as_stated else problem.at_prices(PRICE_CASES[case])
    (unchanged,) = repriced.evaluate([problem.advised.point])
    # A search over a whole year is slow, and has already tried enough settings to choose among.
    if not as_stated and not problem.goal.whole_year:
        search(repriced, _EVALUATIONS_PER_AXIS * len(problem.axes))
    best = unchanged if unchanged.failure or as_stated else repriced.best
    return {
        "case": case,
        "controller": problem.strategy.label,
        "settings": problem.settings(problem.advised if best is unchanged else best),
        "total": best.total,
        "unchanged": unchanged.total,
        "feasible": best.feasible and not best.shortfall,
        "failure": best.failure,
    }
