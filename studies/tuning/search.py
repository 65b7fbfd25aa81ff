"""The search for the cheapest settings.

The cost is flat near its minimum, and slightly rough because the fine jumps. COBYQA fits
quadratic models over a shrinking trust region, which reads through that roughness where finite
differences would not, and it handles the requirements as constraints.
"""

import numpy as np
from cobyqa import minimize
from scipy.optimize import NonlinearConstraint
from scipy.stats import qmc

from plant.maths import Array
from studies.tuning.problem import Candidate, Point, Problem

# Lengths are shares of each range.
_FIRST_RADIUS = 0.1
_LAST_RADIUS = 0.01
_POLL_STEPS = (0.03, 0.01)
_WORTH_GOING_ON = 2e-4  # relative gain
_MARGIN = 1e-3  # asked of each requirement, since rounding a setting must not break it


def explore(problem: Problem) -> None:
    """Try a few points all over the ranges, in case the start lies on a plateau."""
    if size := len(problem.axes):
        spread = qmc.LatinHypercube(size, scramble=False, rng=0, optimization="random-cd")
        problem.evaluate([problem.point(positions) for positions in spread.random(3 * size)])


def descend(
    problem: Problem, budget: int, radius: float = _FIRST_RADIUS, polish: bool = True
) -> bool:
    """Go downhill from the best point so far; False if `budget` more evaluations were too few."""
    last = len(problem.tried) + budget
    while problem.axes:
        if len(problem.tried) >= last:
            return False
        _trust_region(problem, radius, last - len(problem.tried))
        before = problem.best
        if polish:
            _poll(problem, last)
        after = problem.best
        gain = before.cost["total"] - after.cost["total"]
        if after.rank[:3] == before.rank[:3] and gain <= _WORTH_GOING_ON * abs(
            before.cost["total"]
        ):
            break
        radius = _POLL_STEPS[0]
    return len(problem.tried) < last or not problem.axes


def _trust_region(problem: Problem, radius: float, budget: int) -> None:
    start = problem.best
    origin, reference = np.array(problem.positions(start)), abs(start.cost["total"]) or 1.0

    def candidate(positions: Array) -> Candidate:
        return problem.evaluate([problem.point(positions)])[0]

    def cost(positions: Array) -> float:
        tried = candidate(positions)
        # Where there is no sound result, a moderate penalty turns the search away.
        penalty = 10.0 * (tried.rank[:2] > start.rank[:2])
        return penalty + 100 * (1.0 if tried.failure else tried.cost["total"] / reference)

    def excesses(positions: Array) -> list[float]:
        return [10 * (candidate(positions).excesses[i] + _MARGIN) for i in active]

    # A limit that nothing has missed so far would only disturb the search.
    active = [
        i
        for i in range(len(start.excesses))
        if i < len(problem.goal.requirements)
        or any(c.excesses[i] > 0 for c in problem.tried.values() if not c.failure)
    ]
    bounded = [NonlinearConstraint(excesses, -np.inf, 0)] if active else []
    options = {"radius_init": radius, "radius_final": _LAST_RADIUS, "maxfev": budget}
    bounds = [(0, 1)] * len(origin)
    # Its first points do not depend on their costs, so a dry run lets them be simulated together.
    first: list[Point] = []

    def note(positions: Array) -> float:
        first.append(problem.point(positions))
        return 0.0

    minimize(
        note, origin, bounds=bounds, options=options | {"maxfev": min(2 * len(origin) + 1, budget)}
    )
    problem.evaluate(first)
    minimize(cost, origin, bounds=bounds, constraints=bounded, options=options)


def _poll(problem: Problem, last: int) -> None:
    """Try the best point's neighbours as one batch: a check that no model can mislead."""
    centre = np.array(problem.positions(problem.best))
    least = np.array([axis.integer / (axis.high - axis.low) for axis in problem.axes])
    points = [
        problem.point(centre + sign * direction)
        for step in _POLL_STEPS
        for direction in np.diag(np.maximum(step, least))
        for sign in (-1, 1)
    ]
    problem.evaluate(points[: max(0, last - len(problem.tried))])
