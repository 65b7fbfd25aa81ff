"""The search among settings that an operator can set.

A year is dear to simulate, and four cost little more than one. So each round interpolates the cost
and every excess between the points tried, and tries several promising ones together.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.stats import qmc

from plant.maths import Array
from studies.tuning.problem import Candidate, Point, Problem, shortfall

_PER_ROUND = 4
_CAUTIONS = (0.0, -0.06, 0.06, 0.2)  # added to the logarithms of the expected excesses
_WORTH_TRYING = 1e-3  # relative gain
_SPREAD, _NEARBY = 512, 200


def spread_points(problem: Problem, count: int) -> list[Point]:
    """Points all over the ranges, up to their ends."""
    cube = qmc.LatinHypercube(len(problem.axes), scramble=False, rng=0, optimization="random-cd")
    return [problem.point(row) for row in (cube.random(count) * count - 0.5) / (count - 1)]


def settle(problem: Problem, rounds: int) -> bool:
    """Try what promises to be better than the best; False if those `rounds` were too few."""
    for _ in range(rounds):
        if not (points := _promising(problem)):
            return True
        problem.evaluate(points)
    return not _promising(problem)


def spare(problem: Problem) -> None:
    """Try the best without each of its changes, which may not be worth the bother."""
    while new := [p for p in problem.undone(problem.best.point).values() if p not in problem.tried]:
        problem.evaluate(new)


def _interpolate(problem: Problem, known: Sequence[Candidate], values: Array, at: Array) -> Array:
    positions = np.array([problem.positions(candidate) for candidate in known])
    plane = np.linalg.matrix_rank(positions - positions[0]) == len(problem.axes)
    form = {"kernel": "thin_plate_spline"} if plane else {"kernel": "linear", "degree": 0}
    return np.asarray(RBFInterpolator(positions, values, smoothing=1e-7, **form)(at))


def _logarithms(excesses: Sequence[Sequence[float]]) -> Array:
    """Beyond a few times its limit, an excess would only bend the interpolation."""
    return np.asarray(np.log1p(np.clip(excesses, -0.8, 3)))


def _promising(problem: Problem) -> list[Point]:
    best, size = problem.best, len(problem.axes)
    own, stressed = (
        [c for c in known.values() if not c.failure and (c.point or c is best)]
        for known in (problem.nominal, problem.tried)
    )
    if best.failure or not own:
        return []
    centre, dice = np.array(problem.positions(best)), np.random.default_rng(len(problem.nominal))
    nearby = centre + dice.normal(0, 1, (_NEARBY, size)) * dice.uniform(0.01, 0.15, (_NEARBY, 1))
    far = qmc.Sobol(size, rng=0).random(_SPREAD) * 1.1 - 0.05
    pool = [p for p in dict.fromkeys(map(problem.point, [*nearby, *far])) if p not in problem.tried]
    if not pool:
        return []
    at = np.array(
        [[axis.position(v) for axis, v in zip(problem.axes, p, strict=True)] for p in pool]
    )
    table = np.column_stack([[c.total for c in own], _logarithms([c.excesses for c in own])])
    expected = _interpolate(problem, own, table, at)
    # To fail, or to be doubtful where the best is not, counts as one more excess.
    every = [c for c in problem.nominal.values() if c.point or c is best]
    unsound = np.array([0.3 if c.rank[:2] > best.rank[:2] else -0.3 for c in every])
    costs = expected[:, 0] + abs(best.total) * np.array([problem.bother(p) for p in pool])
    excesses = np.column_stack([expected[:, 1:], _interpolate(problem, every, unsound, at)])
    on_others: Array = np.zeros((len(pool), 0))
    if problem.hardest:
        known = _logarithms([c.stressed_excesses for c in stressed])
        on_others = _interpolate(problem, stressed, known, at)

    # The bounds of the window are met exactly by a set-point, so caution there would bar the best.
    steep = np.append(problem.goal.with_margin, False)
    chosen: list[Point] = []
    goal = (best.rank[2], best.rank[3] - _WORTH_TRYING * abs(best.total))
    for caution in (*_CAUTIONS, *_CAUTIONS):
        shift = np.where(steep, caution, min(caution, 0) / 3)
        mine, theirs = (np.expm1(e + shift[: e.shape[1]]) for e in (excesses, on_others))
        ranks = [
            (shortfall(a, b), cost)
            for a, b, cost in zip(mine.tolist(), theirs.tolist(), costs, strict=True)
        ]
        rank, point = min(
            ((r, p) for r, p in zip(ranks, pool, strict=True) if p not in chosen),
            default=((math.inf, 0.0), ()),
        )
        if rank < goal and len(chosen) < _PER_ROUND:
            chosen.append(point)
    return chosen
