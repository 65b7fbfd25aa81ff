"""A tuning problem, and the candidates that have been tried on it."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

from costs.model import CostModel
from costs.scoring import PARTS
from plant.description.plant import SLUDGE_TARGETS
from studies.loop.run import Failure, Run
from studies.loop.scenario import Scenario
from studies.loop.strategy import Strategy, wire
from studies.tuning.batching import Batcher
from studies.tuning.space import Axis, Requirement, put_in_order
from studies.workers.tasks import Task

Point: TypeAlias = tuple[float, ...]
"""A value for each axis. The present settings, which may lie outside the ranges, are `()`."""


@dataclass(frozen=True)
class Prices:
    """Factors on the price of energy and on all fines."""

    energy: float = 1.0
    fines: float = 1.0

    def applied(self, costs: CostModel) -> CostModel:
        """The cost model at these prices."""
        fines = {
            name: fine.model_copy(update={key: self.fines * value for key, value in fine})
            for name, fine in costs.fines.items()
        }
        changes = {"energy_price": self.energy * costs.energy_price, "fines": fines}
        if costs.tariff:
            prices = tuple(self.energy * price for price in costs.tariff.prices)
            changes["tariff"] = costs.tariff.model_copy(update={"prices": prices})
        return costs.model_copy(update=changes)

    def repriced(self, cost: Mapping[str, float]) -> dict[str, float]:
        """A run's cost by part at these prices."""
        factors = dict.fromkeys(("aeration", "pumping", "mixing", "biogas"), self.energy) | {
            "fines": self.fines
        }
        parts = {part: cost[part] * factors.get(part, 1.0) for part in PARTS}
        return parts | {"total": sum(parts.values())}


@dataclass(frozen=True)
class Goal:
    """What is minimised: the weighted mean or the worst cost over scenarios, within bounds."""

    scenarios: Sequence[Scenario]
    weights: Sequence[float]
    worst_case: bool = False
    requirements: Sequence[Requirement] = ()


@dataclass(frozen=True)
class Candidate:
    """Settings with their run in each scenario, or with the reason why there is none."""

    point: Point
    goal: Goal
    runs: Sequence[Run] = ()
    failure: str = ""
    prices: Prices = field(default_factory=Prices)

    @cached_property
    def _shares(self) -> Sequence[float]:
        if not self.goal.worst_case:
            return self.goal.weights
        totals = [self.prices.repriced(run.cost)["total"] for run in self.runs]
        return [float(i == totals.index(max(totals))) for i in range(len(totals))]

    def _combine(self, values: Iterable[float]) -> float:
        if self.failure:
            return math.nan
        return sum(share * value for share, value in zip(self._shares, values, strict=True))

    @cached_property
    def cost(self) -> dict[str, float]:
        """The objective per day, by part and in `total`."""
        costs = [self.prices.repriced(run.cost) for run in self.runs]
        return {part: self._combine(cost[part] for cost in costs) for part in (*PARTS, "total")}

    @property
    def eqi(self) -> float:
        """The effluent quality index, combined as the cost is."""
        return self._combine(run.indices["eqi"] for run in self.runs)

    @cached_property
    def excesses(self) -> list[float]:
        """Each requirement's excess in the scenario where it is largest."""
        return [max(map(need.excess, self.runs), default=1.0) for need in self.goal.requirements]

    @property
    def feasible(self) -> bool:
        """Whether every requirement is met in every scenario."""
        return not self.failure and all(excess <= 0 for excess in self.excesses)

    @property
    def rank(self) -> tuple[bool, bool, float, float]:
        """Lower is better: finished, then beyond doubt, then nearest to feasible, then cheap."""
        doubtful = any(run.status != "ok" for run in self.runs)
        shortfall = sum(max(excess, 0.0) for excess in self.excesses)
        return bool(self.failure), doubtful, shortfall, self.cost["total"]


class Problem:
    """One strategy's settings under a goal; each point is simulated once."""

    def __init__(
        self, goal: Goal, strategy: Strategy, axes: Sequence[Axis], batcher: Batcher
    ) -> None:
        self.goal, self.strategy, self.axes, self.batcher = goal, strategy, axes, batcher
        self.tried: dict[Point, Candidate] = {}
        self._prices = Prices()
        self._salt = ""

    @property
    def best(self) -> Candidate:
        """The best candidate so far within the ranges."""
        inside = [c for c in self.tried.values() if c.point or self._within_ranges(c)]
        return min(inside, key=lambda candidate: candidate.rank)

    def settings(self, candidate: Candidate) -> dict[str, float]:
        """A candidate's value for each axis."""
        if candidate.point:
            return {axis.name: v for axis, v in zip(self.axes, candidate.point, strict=True)}
        held = {name: float(f"{candidate.runs[0].operation[name]:.3g}") for name in SLUDGE_TARGETS}
        known = held | self.goal.scenarios[0].plant.adjustable | candidate.runs[0].settings
        return {axis.name: known.get(axis.name, math.nan) for axis in self.axes}

    def point(self, positions: Iterable[float]) -> Point:
        """The point at those positions from 0 to 1."""
        return self.in_order(
            [axis.value(at) for axis, at in zip(self.axes, positions, strict=True)]
        )

    def in_order(self, point: Sequence[float]) -> Point:
        """The nearest point that keeps the order which the controller asks of two settings."""
        values = {axis.name: value for axis, value in zip(self.axes, point, strict=True)}
        if pair := self.strategy.code.load().ordered:
            values = put_in_order(
                values, wire(self.goal.scenarios[0], self.strategy).settings, pair
            )
        return tuple(values.values())

    def positions(self, candidate: Candidate) -> list[float]:
        """Where a candidate lies, from 0 to 1 on each axis; the middle for an unset setting."""
        values = self.settings(candidate).values()
        pairs = zip(self.axes, values, strict=True)
        return [0.5 if math.isnan(value) else axis.position(value) for axis, value in pairs]

    def task(self, point: Point, scenario: Scenario, extra: Mapping[str, float] = {}) -> Task:
        """The simulation of a point in a scenario."""
        values = {axis.name: value for axis, value in zip(self.axes, point, strict=False)}
        return Task(scenario, self.strategy.updated({**values, **extra}), True, self._salt)

    def evaluate(self, points: Sequence[Point]) -> list[Candidate]:
        """The candidates at `points`, simulating the new ones as one batch."""
        new = [point for point in dict.fromkeys(points) if point not in self.tried]
        scenarios = self.goal.scenarios
        tasks = [self.task(point, scenario) for point in new for scenario in scenarios]
        outcomes = iter(self.batcher.run(tasks) if tasks else ())
        for point in new:
            self.tried[point] = self.judge(point, [next(outcomes) for _ in scenarios])
        if () in new and not self.strategy.code.built_in:
            # A user's code may read files that we cannot know of. If they matter, they show in
            # this run, which is never taken from the store, and so in the key of all later ones.
            self._salt = json.dumps([[run.indices, run.cost] for run in self.tried[()].runs])
        return [self.tried[point] for point in points]

    def judge(self, point: Point, outcomes: Sequence[Run | Failure]) -> Candidate:
        """The candidate that a point's outcomes make."""
        if reasons := [outcome.reason for outcome in outcomes if isinstance(outcome, Failure)]:
            return Candidate(point, self.goal, failure=reasons[0])
        runs = [outcome for outcome in outcomes if isinstance(outcome, Run)]
        return Candidate(point, self.goal, runs, prices=self._prices)

    def at_prices(self, prices: Prices) -> "Problem":
        """The same problem at other prices, keeping the runs that those cannot change."""
        other = Problem(self.goal, self.strategy, self.axes, self.batcher)
        other._salt = self._salt
        if self.strategy.code.load().uses_prices:
            scenarios = [replace(s, costs=prices.applied(s.costs)) for s in self.goal.scenarios]
            other.goal = replace(self.goal, scenarios=scenarios)
        else:
            other._prices = prices
            other.tried = {point: replace(c, prices=prices) for point, c in self.tried.items()}
        return other

    def _within_ranges(self, present: Candidate) -> bool:
        values = self.settings(present)
        return all(axis.low <= values[axis.name] <= axis.high for axis in self.axes)
