"""Advice with a margin: it holds on the exact simulator, and on most plausible plants.

A plausible plant is a random variant of the model, which the real plant might be. The chance
constraint is met by the cutting-set method. The best settings are tried on a sample of such plants,
and those on which they fail worst join the search as its hardest plants, until none fails. A fresh
sample then gives a fair check.

A point has a value for each setting, and `PRESENT` is today's operation.
An excess is the share by which a limit is missed, and is not positive if it is kept.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import compress

import pandas as pd

from mpc.controller import acts_in_steps
from studies.ensemble.members import PlausiblePlant, plausible_plants
from studies.ensemble.prior import calibrated_covariance
from studies.loop.scenario import Scenario
from studies.tuning.agreement import check_against_exact
from studies.tuning.goal import PRESENT, THE_MODEL, Candidate, Goal, Point
from studies.tuning.problem import EXACT, Problem
from studies.tuning.result import CONFIDENCE
from studies.tuning.search import search
from studies.tuning.wording import names_of_limits

# All of these are our own choice.
_MOST_PASSES = 8  # searches, each after new hardest plants or an exact run
_MOST_CHECKS = 3  # fresh samples on which advice is checked
# One plant in this number, the worst, is discarded, so that no outlier sets the margin. The limits
# are kept on all other plants of the sample, and then hold on about 94% of fresh plants.
_PLANTS_PER_OUTLIER = 32
_MOST_ATTEMPTS = 4  # to fill a sample with plants that could be running today
_WORTH_AN_EXACT_RUN = 0.001  # share of the cost

_BATCH = 8  # plants, as many as quick runs have lanes
_SEARCH_DRAW = 1000  # seeds the sample that the search sees; the checks count up from zero


class Samples:
    """Samples of `count` plausible plants, each of which is drawn when it is first needed.

    `today` is a problem whose point `PRESENT` is today's operation.
    """

    def __init__(self, today: Problem, count: int) -> None:
        """Supply random variants of the plant model to test advice on, `count` at a time.

        `today` holds the simulation of today's operation, by which unrealistic variants are
        rejected.
        """
        self.count = count
        self._fresh_draw = 0  # the number of the first sample that no search has seen
        self._sample = cache(partial(draw_plants, today, count))  # gives a sample by its number

    @property
    def for_search(self) -> list[PlausiblePlant]:
        """The sample from which a search takes its hardest plants."""
        return self._sample(_SEARCH_DRAW)

    @property
    def fresh(self) -> list[PlausiblePlant]:
        """A sample that has influenced no search, and so gives an unbiased check."""
        return self._sample(self._fresh_draw)

    def hand_fresh_to_search(self) -> list[PlausiblePlant]:
        """Return the `fresh` sample for use in a search. From now on, another one is `fresh`."""
        self._fresh_draw += 1
        return self._sample(self._fresh_draw - 1)


def find_advice(problem: Problem, samples: Samples) -> tuple[bool, pd.DataFrame | None]:
    """Search for the cheapest settings that keep the limits on most random variants of the model.

    The settings are left in `problem.advised`. Returns whether the search converged, and a table of
    how they do on variants that the search has not seen. The table is None if only the model itself
    must keep the limits, or if the saving is too small to be worth a check.
    """
    if not samples.count or not any(problem.goal.with_margin):
        return _search_until_it_holds(problem, []), None
    for attempt in range(_MOST_CHECKS):
        # After a failed check, the next search must keep the limits on that check's variants.
        plants = samples.for_search if attempt == 0 else samples.hand_fresh_to_search()
        converged = _search_until_it_holds(problem, plants)
        if problem.saves_too_little:
            return converged, None
        check = check_on_plants(problem, problem.advised.point, samples.fresh)
        holds = check["feasible"].mean() >= CONFIDENCE
        if holds or problem.advised.shortfall or problem.out_of_runs:
            break
    return converged, check


def _search_until_it_holds(problem: Problem, plants: Sequence[PlausiblePlant]) -> bool:
    """Repeat the search until its best settings keep the limits on `plants` and in an exact run.

    `plants` are random variants of the model. Those on which the settings fail worst become
    constraints of the next pass. Returns whether it converged before the passes or runs ran out.
    """
    stage = problem.workers.stage
    for _ in range(_MOST_PASSES):
        problem.workers.stage = "the search for a margin" if problem.hardest_plants else stage
        converged = search(problem)
        if problem.saves_too_little:
            return converged
        if new_plants := _new_hardest_plants(problem, plants):
            _add_hardest_plants(problem, new_plants)
        elif _exact_run_confirms_best(problem):
            return converged
        if problem.out_of_runs:
            break
    check_against_exact(problem, problem.best.point)
    return False


def _new_hardest_plants(problem: Problem, plants: Sequence[PlausiblePlant]) -> list[PlausiblePlant]:
    """Find random variants of the model on which the best settings still miss a limit.

    The search adds these as constraints. The best settings are simulated on all `plants`, and the
    worst plant in 32 is ignored as an outlier. For each limit, the plant that misses it most is
    chosen, unless the search has a worse plant already or another chosen plant misses that limit
    over half as much.
    """
    best = problem.best
    # An audit's search has a small budget, and the audit has other saving measures to try. So it
    # adds no variants for limits that its best settings are already known to miss.
    small_budget = bool(problem.effort.batch)
    if not plants or (small_budget and not best.feasible):
        return []
    problem.simulate([best.point], plants)
    results = {plant: problem.on(best.point, plant) for plant in plants}
    worst_first = sorted(plants, key=lambda plant: -results[plant].worst_with_margin)
    without_outliers = worst_first[len(plants) // _PLANTS_PER_OUTLIER :]
    new: list[PlausiblePlant] = []
    for i, needs_margin in enumerate(problem.goal.with_margin):
        known_excess = best.stressed_excesses[i]
        if not needs_margin or (small_budget and known_excess > 0):
            continue
        excess = {plant: results[plant].excesses[i] for plant in without_outliers}
        worst = max(excess, key=excess.__getitem__)
        # Every added variant slows the search, so one chosen for another limit may serve here too.
        covered = any(excess[plant] > 0.5 * excess[worst] for plant in new)
        if excess[worst] > max(known_excess, 0) and not covered:
            new.append(worst)
    return new


def _add_hardest_plants(problem: Problem, plants: Sequence[PlausiblePlant]) -> None:
    """Make the search keep the limits on these variants of the model too.

    The most informative of the settings tried so far are simulated on them, and all are ranked
    again.
    """
    # The cheapest settings show where the new variants begin to miss a limit. The safest settings
    # show whether those variants can keep the limits at all.
    cheapest = sorted(problem.tried.values(), key=lambda candidate: candidate.rank)
    safest = sorted(cheapest, key=lambda c: (c.standing, c.worst_with_margin))
    alternating = dict.fromkeys(
        c.point for pair in zip(cheapest, safest, strict=True) for c in pair
    )
    informative = list(alternating)[: 3 + len(problem.axes)]
    # Only settings that are run on the new variants stay in the ranking. Today's must stay, and so
    # must the few whose exact runs correct the quick runs.
    to_keep: list[Point] = [PRESENT]
    if problem.refinement != EXACT:
        to_keep = [point for point in problem.nominal if problem.ran_exactly(point)]
    problem.hardest_plants = [*problem.hardest_plants, *plants]
    problem.simulate([*to_keep, *informative], [THE_MODEL, *problem.hardest_plants])
    problem.judge_again()


def _exact_run_confirms_best(problem: Problem) -> bool:
    """Simulate the best settings of the search `problem` exactly, and tell whether it may stop.

    The search has used quick, approximate runs. It may stop if those need no shorter time step, and
    if `advised`, the best settings with an exact run, keep the limits as well as was `promised`.
    The best settings after the correction (`rival`) must also be neither safer nor clearly cheaper.
    Settings that had an exact run before need no new check.
    """
    promised = problem.best
    if problem.ran_exactly(promised.point):
        return True
    refinement_before = problem.refinement
    problem.workers.stage = "the exact run"
    check_against_exact(problem, promised.point)
    advised, rival = problem.advised, problem.best
    return (
        problem.refinement == refinement_before
        and advised.standing <= min(promised.standing, rival.standing)
        and advised.objective - rival.objective <= _WORTH_AN_EXACT_RUN * abs(advised.total)
    )


def draw_plants(problem: Problem, count: int, draw: int) -> list[PlausiblePlant]:
    """Draw `count` random variants of the model, any of which the real plant might be.

    Each number `draw` gives another sample. Where no record says otherwise, the real plant is taken
    to keep the limits that the model keeps today. So a variant that misses one of those is
    rejected.
    """
    settings_today = problem.nominal[PRESENT].runs[0].settings
    if not problem.goal.needs_margin:
        return plausible_plants(problem.goal.scenarios, settings_today, count, draw)
    scenarios = _without_needless_noise(problem)
    unrecorded = _without_records(problem.goal)
    if not any(unrecorded):
        return plausible_plants(scenarios, settings_today, count, draw)
    accepted: list[PlausiblePlant] = []
    rejected: list[PlausiblePlant] = []
    for attempt in range(_MOST_ATTEMPTS):
        wanted = _BATCH * math.ceil((count - len(accepted)) / _BATCH)
        plants = plausible_plants(scenarios, settings_today, wanted, (draw, attempt))
        problem.simulate([PRESENT], plants)
        for plant in plants:
            if _could_be_running(problem, plant, unrecorded):
                accepted.append(plant)
            else:
                rejected.append(plant)
        if len(accepted) >= count:
            break
    # If too few variants are accepted, today's operation is close to its limits. Rejected variants
    # then fill the sample, so that the sample shows this risk.
    return (accepted + rejected)[:count]


def _without_needless_noise(problem: Problem) -> Sequence[Scenario]:
    """The search's scenarios with noise-free probes, to speed up the runs on variants of the model.

    PI loops average the noise away, and without it a run takes less than half the time. The noise
    stays for a user's controller, for one that acts at discrete times, and in scenarios with faults
    or drifting probes.
    """
    code = problem.strategy.code
    if not code.built_in or acts_in_steps(code.load()):
        return problem.goal.scenarios
    return [
        s if s.faults or s.instruments == "field" else replace(s, instruments="ideal")
        for s in problem.goal.scenarios
    ]


def _without_records(goal: Goal) -> list[bool]:
    """For each requirement and limit of `goal`, whether we assume that the plant keeps it today.

    Random variants of the model that miss such a limit today are rejected as unrealistic. Without a
    calibration, this covers every limit that variants must keep. With one, it covers only the
    permit's limits on pollutants that the records do not measure.
    """
    plant = goal.scenarios[0].plant
    # A requirement is the user's wish for the future, and says nothing of today.
    for_requirements = [False] * len(goal.requirements)
    if not plant.calibration or calibrated_covariance(plant).empty:
        return for_requirements + [limit.margin for limit in goal.limits]
    unrecorded = plant.calibration.ensemble.unrecorded if plant.calibration.ensemble else ()
    return for_requirements + [limit.pollutant in unrecorded for limit in goal.limits]


def _could_be_running(problem: Problem, plant: PlausiblePlant, unrecorded: Sequence[bool]) -> bool:
    """Whether `plant`, a random variant of the model, is realistic enough to test advice on.

    Under today's settings, the variant's run must not fail, and may be doubtful only if the model's
    run is too. The variant must also keep each limit that the model keeps and that `unrecorded`
    marks as having no measurements, since the real plant is assumed to keep those.
    """
    on_model, on_plant = problem.on(PRESENT, THE_MODEL), problem.on(PRESENT, plant)
    if on_plant.failure or (on_plant.doubtful and not on_model.doubtful):
        return False
    pairs = compress(zip(on_plant.excesses, on_model.excesses, strict=True), unrecorded)
    return not any(plant_excess > 0 and model_excess <= 0 for plant_excess, model_excess in pairs)


def check_on_plants(
    problem: Problem, point: Point, plants: Sequence[PlausiblePlant]
) -> pd.DataFrame:
    """Simulate the settings `point` and today's on each of `plants`, the variants of the model.

    This shows how sure the advice is. A row of the table has the variant's factors on the model's
    parameters, the saving per day there, and whether the limits are kept. `failure` says why a row
    has no saving.
    """
    problem.workers.stage = "the check on plausible plants"
    problem.simulate([PRESENT, point], plants)
    pairs = [(problem.on(PRESENT, plant), problem.on(point, plant)) for plant in plants]
    return pd.DataFrame([plant.factors for plant in plants]).assign(
        saving=[today.total - new.total for today, new in pairs],
        feasible=[keeps_its_limits(new) for _, new in pairs],
        feasible_today=[keeps_its_limits(today) for today, _ in pairs],
        doubtful=[today.doubtful or new.doubtful for today, new in pairs],
        doubt=[_reason_for_doubt(new) for _, new in pairs],
        missed_today=[most_missed(today) for today, _ in pairs],
        failure=[new.failure or today.failure for today, new in pairs],
    )


def keeps_its_limits(candidate: Candidate) -> bool:
    """Whether a candidate has run, and keeps all limits that must hold on plausible plants."""
    return not candidate.failure and candidate.worst_with_margin <= 0


def _reason_for_doubt(candidate: Candidate) -> str:
    """A short reason for the report why the simulation of some settings (`candidate`) may be wrong.

    It is the opening clause of the first warning of a run that failed its checks, or else "".
    """
    for run in candidate.runs:
        # The scenario's warnings are about the input, and are the same for every run.
        warnings = [warning for warning in run.warnings if warning not in run.scenario.warnings]
        if run.status != "ok" and warnings:
            return re.split(r"[:.] ", warnings[0])[0]
    return ""


def most_missed(candidate: Candidate) -> str:
    """The name of the limit that a candidate misses most; "" if it failed or misses none.

    Only the limits count that must also hold on random variants of the model.
    """
    named = zip(candidate.excesses, names_of_limits(candidate.goal), strict=True)
    excess, name = max(compress(named, candidate.goal.with_margin), default=(0.0, ""))
    return name if excess > 0 and not candidate.failure else ""
