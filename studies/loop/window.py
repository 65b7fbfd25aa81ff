"""The operating window, which a run keeps or leaves by its monthly means."""

import math
from collections.abc import Collection

from plant.description.duties import ALL_MONTHS
from plant.description.plant import Plant
from studies.loop.run import Run

WINDOW = {
    "do": ("DO", "g/m3", False),
    "srt": ("sludge age", "d", False),
    "mlss": ("MLSS", "g/m3", True),
    "highest_daily_tss": ("a day's suspended solids in the effluent", "g/m3", True),
}
"""Each figure's name and unit, and whether its bound is an upper one."""
_TOLERANCE = 0.02  # under a lower bound: a loop that is set to it holds it only on average


def stated_window(plant: Plant) -> dict[str, float]:
    """The bounds in the plant file, by their keys in `WINDOW`."""
    given = plant.operating
    bounds = {"do": given.do_min, "srt": given.srt_min, "mlss": given.mlss_max}
    return {key: bound for key, bound in bounds.items() if bound}


def held(run: Run, key: str, months: Collection[int] = ALL_MONTHS) -> float:
    """The worst monthly value. DO counts in the tanks whose air is controlled and always on."""
    rows = [row for row in run.months if row["month"] in months]
    if key != "do":
        values = [row[key] for row in rows]
    else:
        plant = run.scenario.plant
        tanks = [t.name for t in plant.tanks if t.name in plant.aerated_tanks and not t.rotor_power]
        tanks = [name for name in tanks if f"{name}.kla" in run.moves] or tanks
        tanks = [name for name in tanks if not (run.switching and name in plant.switched_tanks)]
        values = [row["do"][name] for row in rows for name in tanks]
    return float((max if WINDOW[key][2] else min)(values, default=math.nan))


def window_excess(key: str, value: float, bound: float) -> float:
    """The share by which a value is outside its bound; not positive if it is inside."""
    if math.isnan(value):
        return -0.5
    return value / bound - 1 if WINDOW[key][2] else 1 - _TOLERANCE - value / bound


def window_warnings(run: Run) -> list[str]:
    """For each bound of the plant file that the run misses."""
    return [
        f"The {WINDOW[key][0]} leaves the operating window: {value:.4g} {WINDOW[key][1]} on "
        f"average in the worst month, against {bound:g}."
        for key, bound in stated_window(run.scenario.plant).items()
        if window_excess(key, value := held(run, key), bound) > 0
    ]
