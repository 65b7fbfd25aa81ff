"""What advice must keep without being asked: the permit, the operating window, today's effluent."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

from costs.model import fines_excess
from plant.description.duties import ALL_MONTHS, PermitRule
from plant.description.plant import Plant
from plant.kinetics.roles import find_nitrifiers
from studies.loop.run import Run, broken_rules
from studies.loop.window import WINDOW, held, stated_window, window_excess
from studies.report.wording import POLLUTANT_NAMES, name_rule, rounded
from studies.tuning.space import Requirement

USUAL_DO_FLOOR = 1.0
"""In g/m3. The model does not see the bulking and the N2O that less oxygen brings."""
_CLEAR_EFFLUENT = 35.0  # g/m3 of solids in a day's sample, up to which the settler is coping
_MORE_SOLIDS = 1.1  # times today's
_WINDOW_FIRST = 5.0
_COLD = 12.0  # C, the usual design temperature


class Limit(ABC):
    """A bound that a run keeps or misses. With a `margin` it must hold on plausible plants too."""

    margin: bool

    @property
    @abstractmethod
    def words(self) -> str:
        """The limit as a phrase."""

    @abstractmethod
    def measure(self, run: Run) -> float:
        """Its value in that run; NaN if it does not apply."""

    @abstractmethod
    def excess(self, run: Run, months: Collection[int] = ALL_MONTHS) -> float:
        """The share by which it is missed, as far as it can be told from those months."""


@dataclass(frozen=True)
class PermitLimit(Limit):
    """A rule, by its `position` in the permit."""

    rule: PermitRule
    position: int
    margin: bool = True

    @property
    def words(self) -> str:
        return f"{name_rule(self.rule.model_dump())} at most {self.rule.limit:g} g/m3"

    def measure(self, run: Run) -> float:
        worst = run.permit[self.position]["worst"]
        return math.nan if worst is None else float(worst)

    def excess(self, run: Run, months: Collection[int] = ALL_MONTHS) -> float:
        values = [self.measure(run)]
        if len(months) < 12:
            values = [run.permit[self.position]["by_month"][month - 1] for month in months]
        known = [value for value in values if value is not None and not math.isnan(value)]
        if known and self.rule.statistic == "annual_mean":
            known = [sum(known) / len(known)]
        return max(known, default=0) / self.rule.limit - 1


@dataclass(frozen=True)
class WindowLimit(Limit):
    """A bound on a monthly figure of the operation, by its `key` in `WINDOW`."""

    key: str
    bound: float
    margin: bool = False

    @property
    def words(self) -> str:
        name, unit, upper = WINDOW[self.key]
        return f"{name} at {'most' if upper else 'least'} {rounded(self.bound)} {unit}"

    def measure(self, run: Run) -> float:
        return held(run, self.key)

    def excess(self, run: Run, months: Collection[int] = ALL_MONTHS) -> float:
        excess = window_excess(self.key, held(run, self.key, months), self.bound)
        # Where the permit cannot be kept, the nearest settings should still be safe to run.
        return excess * (_WINDOW_FIRST if self.margin and excess > 0 else 1)


@dataclass(frozen=True)
class AsToday(Limit):
    """The effluent gets no worse than it is at the present settings."""

    need: Requirement
    margin: bool = False

    @property
    def words(self) -> str:
        name = POLLUTANT_NAMES[self.need.pollutant]
        if self.need.statistic == "mean":
            return f"mean {name} at most {rounded(self.need.bound)} g/m3"
        share = rounded(self.need.bound, 2)
        return f"{name} over its limit no more often than today, {share}% of the time"

    def measure(self, run: Run) -> float:
        return self.need.measure(run)

    def excess(self, run: Run, months: Collection[int] = ALL_MONTHS) -> float:
        return self.need.excess(run) if len(months) == 12 else -1.0


def nitrifying_sludge_age(plant: Plant, temperature: float) -> float:
    """In days, by the German design rule ATV-A 131 with its smallest safety factor."""
    aerated = sum(tank.volume for tank in plant.tanks if tank.name in plant.aerated_tanks)
    share = aerated / sum(tank.volume for tank in plant.tanks) or 1.0
    return float(1.45 * 3.4 * 1.103 ** (15 - temperature) / share)


def limits_of(today: Sequence[Run], guarded: Collection[str]) -> list[Limit]:
    """All limits, from the runs at the present settings. Requirements have `guarded` pollutants."""
    plant = today[0].scenario.plant
    found: list[Limit] = [PermitLimit(rule, i) for i, rule in enumerate(plant.permit)]
    stated = stated_window(plant)
    found += [WindowLimit(key, bound, margin=True) for key, bound in stated.items()]
    found += _unfined_limits(today, guarded)
    if plant.operating.benchmark:
        return found
    usual = {} if plant.operating.do_min is not None else {"do": USUAL_DO_FLOOR}
    if plant.settler:
        usual["highest_daily_tss"] = _CLEAR_EFFLUENT
    # A broken permit may need more sludge, and then a little more of it may leave.
    if plant.settler and not any(map(broken_rules, today)):
        solids = _MORE_SOLIDS * _highest(today, "tss", "mean")
        found.append(AsToday(Requirement("tss", "mean", solids)))
    if plant.settler and plant.operating.srt_min is None and find_nitrifiers(plant.model):
        seen = min(month["temperature"] for run in today for month in run.months)
        coldest = seen if today[0].scenario.whole_year else min(seen, _COLD)
        usual["srt"] = nitrifying_sludge_age(plant, coldest)
    # Nobody asked for these, so where the plant is beyond one today, it only may not get worse.
    for key, bound in usual.items():
        limit = WindowLimit(key, bound)
        if math.isnan(limit.measure(today[0])):  # such as the DO where all air is switched
            continue
        if max(map(limit.excess, today)) > 0:
            worst = limit.measure(max(today, key=limit.excess))
            limit = replace(limit, bound=worst * (_MORE_SOLIDS if WINDOW[key][2] else 1))
        found.append(limit)
    return found


def _highest(runs: Sequence[Run], pollutant: str, statistic: str) -> Any:
    return max(run.effluent[pollutant][statistic] for run in runs)


def _unfined_limits(today: Sequence[Run], guarded: Collection[str]) -> list[Limit]:
    costs, found = today[0].scenario.costs, []
    for name in costs.limits:
        if name in guarded or fines_excess(costs, name):
            continue
        share = _highest(today, name, "violation_percent")
        if share < 100:
            found.append(Requirement(name, "violation_percent", share))
        if share > 50:  # then it matters more by how much
            found.append(Requirement(name, "mean", _highest(today, name, "mean")))
    return [AsToday(need) for need in found]
