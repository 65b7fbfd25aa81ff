"""Whether quick runs may stand in for exact ones, and with how short a time step.

A quick run takes long steps and ideal instruments, so it is cheap and slightly wrong. Its
refinement multiplies the number of steps. Its disagreement with an exact run is in multiples of
a tolerance, so that up to 1 means that the two agree.
"""

import math
from itertools import product

from studies.loop.quick import why_not_quick
from studies.loop.run import Run
from studies.tuning.goal import PRESENT, THE_MODEL, Point
from studies.tuning.problem import EXACT, Problem

# All of these are our own choice.
_COST_TOLERANCE = 0.005  # share of the cost
# For a value of the permit, the largest of these three counts.
_PERMIT_TOLERANCE = 0.03  # share of the value
_CONCENTRATION_TOLERANCE = 0.1  # g/m3
HEADROOM_TOLERANCE = 0.2  # share of the distance to the limit: far from it, errors decide nothing

_REFINEMENTS = (1, 2, 4)
_CORRECTABLE = 4.0  # the largest disagreement at which quick runs are still used
# A shorter step must leave at most this share of the disagreement. It would halve its own error.
_WORTH_A_SHORTER_STEP = 0.7
_WORTH_COMPILING = 300  # simulated days for each point, its plausible plants included


def disagreement(quick: Run, exact: Run, headroom_tolerance: float = 0.0) -> float:
    """How far a quick, approximate simulation is from the exact one. Up to 1 is agreement.

    The result is the largest difference in the cost or in a value that the permit limits, each
    divided by its tolerance. Errors far from a limit matter less, so a permit value's tolerance is
    at least the share `headroom_tolerance` of the distance between that value and its limit.
    """
    gross_cost = sum(abs(cost) for part, cost in exact.cost.items() if part != "total") or 1.0
    errors = [abs(quick.cost["total"] - exact.cost["total"]) / (_COST_TOLERANCE * gross_cost)]
    for quick_rule, exact_rule in zip(quick.permit, exact.permit, strict=True):
        quick_value, exact_value = quick_rule["worst"], exact_rule["worst"]
        if quick_value is None or exact_value is None:
            continue
        tolerance = max(
            _PERMIT_TOLERANCE * abs(exact_value),
            _CONCENTRATION_TOLERANCE if exact_rule["unit"] == "g/m3" else 1e-9,
            headroom_tolerance * abs(exact_rule["limit"] - exact_value),
        )
        errors.append(abs(quick_value - exact_value) / tolerance)
    return float(max(errors))


def choose_simulator(problem: Problem, samples: int) -> None:
    """Switch a search for settings (`problem`) to quick, approximate simulations, if that helps.

    A study with few simulated days stays exact, as compiling the quick simulator would not pay. A
    study also stays exact if quick runs cannot simulate it or get it wrong, and `problem.notice`
    then says why. Each set of settings will also be run on `samples` random variants of the model.
    """
    scenarios = problem.goal.scenarios
    days_per_point = sum(scenario.influent.end for scenario in scenarios) * (1 + samples)
    if days_per_point < _WORTH_COMPILING:
        return
    for scenario, strategy in product(scenarios, (problem.strategy, problem.present)):
        if reason := why_not_quick(scenario, strategy):
            problem.notice = f"The search used the exact simulator, which is slower, as {reason}."
            return
    problem.refinement = _REFINEMENTS[0]
    check_against_exact(problem, PRESENT)


def check_against_exact(problem: Problem, point: Point) -> None:
    """Test the search's quick, approximate runs against an exact run of the settings `point`.

    If the two disagree, this shortens the quick runs' time step or switches to exact runs, by
    setting `problem.refinement`. `problem.notice` reports an error that stays over its tolerance
    (`error` > 1). All tried settings are then ranked again, corrected by the new exact run.
    """
    problem.simulate([point], [THE_MODEL], EXACT)
    if problem.refinement != EXACT and not problem.uncorrected(point, THE_MODEL, EXACT).failure:
        problem.refinement, error = _refinement_for(problem, point)
        if error > _CORRECTABLE:
            problem.refinement = EXACT
            problem.notice = (
                "The search used the exact simulator, which is slower, as quick runs disagreed "
                "with it on this plant."
            )
        elif error > 1:
            problem.notice = (
                f"The search's quick runs were off by over {_COST_TOLERANCE:.1%} in the cost or "
                f"{_PERMIT_TOLERANCE:.0%} in a permit's value, and were corrected by that "
                "difference. The figures for today and for the advice are from exact runs."
            )
    problem.simulate([PRESENT, point], [THE_MODEL, *problem.hardest_plants])
    problem.judge_again()


def _refinement_for(problem: Problem, point: Point) -> tuple[int, float]:
    """Choose the factor on the number of time steps that quick runs need to match an exact run.

    The factor is raised until the two runs of `point` agree, or until more steps gain little.
    Returns it with the error that is left, in multiples of the tolerance: up to 1 is agreement.
    """
    exact = problem.uncorrected(point, THE_MODEL, EXACT)
    chosen, chosen_error = problem.refinement, math.inf
    for refinement in _REFINEMENTS:
        if refinement < problem.refinement:
            continue
        problem.simulate([point], [THE_MODEL], refinement)
        quick = problem.uncorrected(point, THE_MODEL, refinement)
        pairs = zip(quick.runs, exact.runs, strict=False)  # a failed candidate has no runs
        error = max((disagreement(*pair, HEADROOM_TOLERANCE) for pair in pairs), default=math.inf)
        if error <= _WORTH_A_SHORTER_STEP * chosen_error:
            chosen, chosen_error = refinement, error
        elif chosen_error <= _CORRECTABLE:
            break  # the remaining error comes from the sensors, which quick runs take as ideal
        if chosen_error <= 1:
            break
    return chosen, chosen_error
