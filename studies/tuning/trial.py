"""What an engineer needs besides the settings: their limits, their risks, and how to try them."""

import math

from costs.permit import limit_to_aim_at
from plant.description.plant import own_limit
from studies.loop.window import held
from studies.report.summary import Grid
from studies.report.wording import POLLUTANT_NAMES, name_months, rounded
from studies.tuning.result import Tuning
from studies.tuning.wording import name_of, value_of

_SLUDGE = ("srt", "mlss", "waste.flow")
_OFTEN = 10.0  # per cent of the time


def tabulate_seasons(tuning: Tuning) -> list[Grid]:
    """The recommended settings by season, if there are any."""
    rows = [
        [name_months(it.months), *(value_of(axis, it.settings[axis.name]) for axis in tuning.axes)]
        for it in tuning.recommended.schedule
    ]
    return [Grid(["season", *map(name_of, tuning.axes)], rows)] if rows else []


def obstacles(tuning: Tuning) -> list[str]:
    """What stands in the way of a further saving, or of keeping the limits."""
    run, names, found = tuning.best, [axis.name for axis in tuning.axes], []
    if tuning.binding:
        start = "Cheaper settings miss" if tuning.feasible else "The nearest settings still miss"
        where = ", on the model or on a plausible plant" * (tuning.chance is not None)
        found.append(f"{start} these limits{where}: {'; '.join(tuning.binding)}.")
    for axis in tuning.axes:
        if end := tuning.on_bounds.get(axis.name):
            floor = end == "lower" and axis.name.rpartition(".")[2] == "do"
            why = (
                "the DO floor, which is `do_min` in [operating]"
                if floor
                else f"the {end} end of the range searched"
            )
            found.append(f"The {name_of(axis)} is at {why}.")
    if (share := run.operation["least_air_percent"]) > _OFTEN:
        found.append(f"The air cannot be turned down further for {share:.0f}% of the time.")
    if (share := run.operation["most_air_percent"]) > _OFTEN and not run.switching:
        found.append(
            f"A tank or the blowers have no more air to give for {share:.0f}% of the time."
        )
    if run.scenario.plant.settler and not set(_SLUDGE) & set(names):
        found.append("The sludge age was left as it is. Add --vary srt to tune it too.")
    return found or ["The cost itself is lowest here."]


def risks(tuning: Tuning) -> list[str]:
    """What the model cannot see, as far as this advice comes near it."""
    old, new, found = tuning.start, tuning.best, []
    plant, lowest = new.scenario.plant, held(new, "do")
    if lowest < min(1.6, 0.95 * held(old, "do")):
        found.append(
            f"The DO falls to {rounded(lowest, 2)} g/m3 on average. Less oxygen can favour "
            "filaments, which make sludge settle badly, and can raise the emission of N2O."
        )
    if new.switching and new.switching["on_percent"] < 0.95 * (old.switching or {}).get(
        "on_percent", 100
    ):
        found.append(
            "The air is off for longer, which can favour filaments and release phosphorus."
        )
    change = new.operation["srt"] / old.operation["srt"]
    if change > 1.05:
        found.append(
            f"The MLSS reaches {rounded(held(new, 'mlss'))} g/m3. The model's sludge always "
            "settles well, so check the settler against your own worst sludge volume index. Old "
            "sludge can foam."
        )
    elif change < 0.95:
        found.append(
            "A younger sludge has fewer nitrifiers in reserve for a toxic discharge or a sudden "
            "cold, and is less stable when it is disposed of."
        )
    if not plant.calibration or plant.calibration.doubts:
        found.append(
            "The model has not been shown to fit this plant. Hold the figures for today "
            "against your records first."
        )
    return [*found, "Phosphorus, pH, probes that drift and equipment that fails are not simulated."]


def trial_plan(tuning: Tuning) -> list[str]:
    """Steps from the present settings to the recommended ones; none if there is no change."""
    old, new = tuning.present.settings, tuning.recommended.settings
    moved = [axis for axis in tuning.axes if old[axis.name] != new[axis.name]]
    if not moved or not tuning.feasible:
        return []
    steps = [
        "Check the probes against the laboratory. Record two weeks of effluent, power and "
        "sludge volume index."
    ]
    # Whatever adds sludge makes the plant safer and is slow, so it comes first.
    older = tuning.best.operation["srt"] > tuning.start.operation["srt"]
    for axis in sorted(moved, key=lambda axis: (axis.name in _SLUDGE) != older):
        start, end = old[axis.name], new[axis.name]
        half = (
            end
            if math.isnan(start)
            else axis.value((axis.position(start) + axis.position(end)) / 2)
        )
        weeks = math.ceil(2 * tuning.best.operation["srt"] / 7) if axis.name in _SLUDGE else 2
        steps += [
            f"Set the {name_of(axis)} to {value_of(axis, value)}, and hold that for {weeks} weeks."
            for value in dict.fromkeys([half, end])
            if value != start
        ]
    if tuning.recommended.schedule:
        steps.append("Then follow the table of seasons.")
    return steps


def turning_back(tuning: Tuning) -> list[str]:
    """The readings at which to undo the last step."""
    run, found = tuning.best, []
    plant, costs = run.scenario.plant, run.scenario.costs
    for name in ("nh4", "tn", "tss"):
        limit = min(own_limit(plant, name), costs.limits.get(name, math.inf))
        if name == "nh4" and limit == math.inf:
            limit = limit_to_aim_at(plant, costs, name)
        if limit < math.inf:
            series = [it.series[f"effluent.{name}"] for it in (tuning.start, run)]
            # Between what the model expects of most days on the way there, and the limit.
            usual = max(float(it.groupby(it.index // 1).mean().quantile(0.9)) for it in series)
            level = max((usual + limit) / 2, usual)
            found.append(
                f"The effluent has over {rounded(level, 2)} g/m3 of {POLLUTANT_NAMES[name]} "
                f"in three daily samples in a row. The model expects under {rounded(usual, 2)} "
                "g/m3 on nine days in ten."
            )
    if plant.settler:
        most = plant.operating.mlss_max or 1.15 * held(run, "mlss")
        found.append(
            f"The MLSS passes {rounded(most, 2)} g/m3, or the sludge volume index rises by a third."
        )
    return found
