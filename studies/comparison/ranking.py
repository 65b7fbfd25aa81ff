"""The order of strategies: by cost, but never a dirty one ahead of one that keeps its limits."""

from collections.abc import Sequence

from costs.model import fines_excess
from studies.loop.run import Run

_ALIKE = 0.02  # of a limit, or of the time


def shortfall(run: Run) -> float:
    """The shares by which it breaks the permit, or else of the time over limits without a fine."""
    plant, costs = run.scenario.plant, run.scenario.costs
    if plant.permit or plant.operating.benchmark:
        return float(sum(max(-(rule["margin"] or 0), 0) / rule["limit"] for rule in run.permit))
    unfined = [name for name in costs.limits if not fines_excess(costs, name)]
    return float(sum(run.effluent[name]["violation_percent"] / 100 for name in unfined))


def ranked(runs: Sequence[Run], ignore_limits: bool) -> list[Run]:
    """The best first."""
    least = min(map(shortfall, runs))
    alike = least + _ALIKE * (least > 0 or not runs[0].permit)

    def place(run: Run) -> tuple[float, float]:
        return 0.0 if ignore_limits or shortfall(run) <= alike else shortfall(run), run.cost[
            "total"
        ]

    return sorted(runs, key=place)
