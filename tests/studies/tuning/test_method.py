"""The search on functions whose optimum is known, and its guards against quick runs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime

import studies
from plant import InputError
from studies.loop.strategy import Strategy
from studies.tuning import agreement
from studies.tuning.goal import Candidate, Goal
from studies.tuning.problem import Problem
from studies.tuning.search import explore, search
from studies.tuning.space import Axis
from studies.tuning.surrogate import GaussianProcess
from studies.workers import tasks
from tests.support import rule, short, small_benchmark, template

ALONE = {"jobs": 1, "store": False}


class Formula(Problem):
    """`function` gives a point's cost, and its excess."""

    def __init__(self, axes, function):
        goal = Goal([short(small_benchmark())], [1], requirements=[None])
        super().__init__(goal, Strategy.of("oxygen-pi"), axes, None)
        self.function = function

    def evaluate(self, points):
        for point in points:
            cost, excess = self.function(np.array(point))
            found = Candidate(point, self.goal, {"total": cost}, 0, [excess])
            self.tried[point] = self.nominal[point] = found

    def solved(self):
        explore(self)
        search(self)
        return self.best


@pytest.mark.parametrize("size", [2, 6, 20])
def test_the_search_follows_a_curved_limit_to_its_cheapest_point(size):
    """By Lagrange, the least of w.x with a mean of 1/x of at most one is mean(sqrt(w))**2."""
    weights = np.linspace(1, 4, size)
    axes = [Axis(f"x{i}", 0.4, 3) for i in range(size)]
    best = Formula(axes, lambda x: (2 + np.mean(weights * x), np.mean(1 / x) - 1)).solved()
    assert best.feasible
    assert best.total == pytest.approx(2 + np.mean(np.sqrt(weights)) ** 2, rel=0.003)


def test_continuous_whole_and_listed_settings_are_searched_together():
    axes = [Axis("a", 0, 1), Axis("b", 1, 9, integer=True), Axis("c", 1, 7, choices=(1, 2, 7))]

    def valley(x):
        return 10 + 9 * (x[0] - x[1] / 10) ** 2 + (x[1] - 3.4) ** 2 / 4 + (x[2] - 3) ** 2, -1

    problem = Formula(axes, valley)
    assert problem.solved().point == (pytest.approx(0.3, abs=0.03), 3, 2)
    assert {c for _, _, c in problem.tried} == {1, 2, 7}


def test_the_surrogates_intervals_hold_and_its_gradient_is_right():
    rng, held = np.random.default_rng(0), []
    for _ in range(20):
        points, waves = rng.random((80, 3)), rng.normal(0, 2, (3, 4))
        values = np.sin(points @ waves + rng.normal(size=4)).sum(axis=1)
        model = GaussianProcess(points[:30], values[:30], 1e-3)
        draws = model.draw(points[30:], rng.standard_normal((50, 400)), jointly=True)
        low, high = np.quantile(draws, [0.05, 0.95], axis=1)
        held += list((low < values[30:]) & (values[30:] < high))
    assert 0.8 < np.mean(held) < 0.98
    at, posterior = np.array([0.3, 1, -0.2, 0.5, -4]), model._negative_log_posterior
    differences = approx_fprime(at, lambda logs: posterior(logs)[0], 1e-6)
    assert posterior(at)[1] == pytest.approx(differences, abs=1e-3)


@pytest.fixture(scope="module")
def scenario():
    plant = template("predenitrifying", permit=[rule("nh4", "daily_mean", 1.5)], temperature=14)
    return short(plant, days=2, instruments="ideal")


@pytest.fixture
def quickly(monkeypatch):
    monkeypatch.setattr(agreement, "_WORTH_COMPILING", 0)


def flatter(monkeypatch, share):
    """Quick runs show only `share(DO, refinement)` of the ammonium."""
    honest = tasks.run_quickly

    def flattering(cases):
        runs = honest(cases)
        for case, run in zip(cases, runs, strict=True):
            run.permit[0]["worst"] *= share(run.settings["do"], case.refinement)
        return runs

    monkeypatch.setattr(tasks, "run_quickly", flattering)


@pytest.mark.parametrize(
    ("share", "message"),
    [
        (lambda do, refinement: 1, None),
        (lambda do, refinement: 0.5 if refinement == 1 else 1, None),
        (lambda do, refinement: 1 if do == 2 else 0.95, None),
        (lambda do, refinement: 0.85, "were corrected by that difference"),
        (lambda do, refinement: 1 if do == 2 else 0.3, "quick runs disagreed"),
    ],
)
def test_what_only_quick_runs_allow_is_never_advised(scenario, monkeypatch, share, message):
    exact = studies.optimise(scenario, samples=0, **ALONE)
    assert exact.binding and exact.recommended.settings["do"] < 2
    monkeypatch.setattr(agreement, "_WORTH_COMPILING", 0)
    flatter(monkeypatch, share)
    tuning = studies.optimise(scenario, samples=0, **ALONE)
    assert tuning.recommended.settings == exact.recommended.settings
    assert (tuning.start.cost, tuning.best.cost) == (exact.start.cost, exact.best.cost)
    assert [message in warning for warning in tuning.warnings] == [True] * bool(message)


def test_a_search_that_cannot_be_quick_says_so(scenario, quickly):
    field = replace(scenario, instruments="field")
    (notice,) = studies.optimise(field, vary={"do": "1.5,2"}, samples=0, **ALONE).warnings
    assert "used the exact simulator" in notice and "wrong probes" in notice


@pytest.mark.slow
def test_advice_depends_neither_on_the_jobs_nor_on_the_store(scenario, quickly, tmp_path):
    options = {"vary": {"srt": (8, 12)}, "require": {"tn.p90": 14}, "samples": 6}
    first, again = (
        studies.optimise(scenario, **options, jobs=2, store=tmp_path / "runs") for _ in range(2)
    )
    alone = studies.optimise(scenario, **options, **ALONE)
    assert again.reused + again.simulated == alone.simulated > 5 * again.simulated
    for tuning in (first, again):
        assert tuning.history.equals(alone.history) and tuning.spread.equals(alone.spread)


@pytest.mark.parametrize("given", ["0.7,1.3,2.6", [0.7, 1.3, 2.6], {0.7, 2.6}])
def test_only_listed_values_are_advised(given):
    scenario = short(small_benchmark())
    tuning = studies.optimise(scenario, "oxygen-pi", vary={"do": given}, **ALONE)
    costs = {
        do: studies.simulate(scenario, "oxygen-pi", {"do": do}).cost["total"]
        for do in tuning.axes[0].choices
    }
    assert tuning.recommended.settings == {"do": min(costs, key=costs.get)}
    assert len(costs) == (2 if isinstance(given, set) else 3)


@pytest.mark.parametrize(("given", "message"), [("1,1", "one value"), ("1,x", "vary, do")])
def test_a_bad_list_of_values_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        studies.optimise(short(small_benchmark()), "oxygen-pi", vary={"do": given}, **ALONE)


@pytest.mark.parametrize("given", ["do", ["do"], ("do",)])
def test_a_bare_name_is_varied_over_its_usual_range(given):
    scenario = short(small_benchmark())
    usual = studies.optimise(scenario, "oxygen-pi", vary={"do": None}, quick=True, **ALONE)
    named = studies.optimise(scenario, "oxygen-pi", vary=given, quick=True, **ALONE)
    assert named.axes == usual.axes


def test_compare_takes_a_single_name_to_fix():
    scenario = short(small_benchmark())
    result = studies.compare(scenario, ["oxygen-pi"], optimise=True, fix="do", **ALONE)
    assert "do" not in [axis.name for axis in result.tunings["oxygen-pi"].axes]
