"""Does the model fit my plant, and with which constants?"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from plant.checks.health import check_flows
from plant.checks.plausibility import doubtful_entries
from plant.data.measurements import DataSources, Measurements, read_measurements
from plant.description.loading import load_plant
from plant.description.plant import Plant
from plant.errors import InputError
from plant.files.schema import Source, Table
from plant.influent.reading import build_influent, matched
from plant.quantities import SAMPLES_PER_DAY
from studies.calibration.experiment import Experiment, prepare_experiment
from studies.calibration.fitting import Fit
from studies.calibration.plant_file import write_calibrated
from studies.calibration.replay import Replay
from studies.calibration.result import Calibration
from studies.calibration.selection import find_candidates, fit_constants
from studies.calibration.statistics import LARGEST_ERROR
from studies.loop.influents import InfluentLike, Period, load_influent, period_in_days
from studies.loop.loading import PlantLike
from studies.results import Progress

_SHORTEST_DAYS = 2
_WORTH_HAVING = 0.9  # of a constant's error
_WORSE = 1.1  # of the uncalibrated model's error


class _Options(Table):
    holdout: Annotated[float, Field(ge=0.1, le=0.9)]
    replay: Literal["do", "air"]


def calibrate(
    plant: PlantLike,
    data: DataSources,
    *,
    fit: Sequence[str] | str | None = None,
    holdout: float = 0.33,
    replay: str = "do",
    influent: InfluentLike | None = None,
    period: Period | None = None,
    reading: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Calibration:
    """Fit kinetic constants to `data`, and judge them on its last share `holdout`.

    `fit` names the constants; by default the data choose. A tank with both measured is driven by
    its `do` or its `air`, as `replay` says. The influent is the data's own, unless one is given.
    """
    plant, report = load_plant(plant), progress or (lambda what, share: None)
    Source("options").validate(_Options, {"holdout": holdout, "replay": replay})
    report("the data", None)
    measured = read_measurements(data, plant, reading, bare_names=None)
    experiment, warnings = _line_up(plant, measured, influent, period, reading, replay)
    end = experiment.influent.end
    split = round((1 - holdout) * end * SAMPLES_PER_DAY) / SAMPLES_PER_DAY
    if not any((seen.days < split - 0.5).any() for seen in experiment.observed.values()):
        cause = f"nothing is measured before day {split:.1f}, so there is nothing to fit"
        raise InputError(measured.name, cause, "Give a smaller --holdout, or another --period.")

    wanted = [name.strip() for name in fit.split(",")] if isinstance(fit, str) else list(fit or ())
    first, bounds = find_candidates(experiment, wanted)
    model = Replay(experiment, list(first))
    problem = Fit(model, first, bounds, split, lambda: report("the fit", None))
    constants, covariance = fit_constants(problem, wanted, warnings)
    fitted = {
        str(name): float(f"{value:.4g}") for name, value in constants["value"].dropna().items()
    }
    constants["value"] = pd.Series(fitted, dtype=float)

    report("the held-out period", None)
    (before, _), (after, troubles) = model.run([first, first | fitted], end)
    series = {
        name: pd.DataFrame(
            {"measured": seen.values}
            | {
                key: seen.sampling @ run[name].to_numpy()
                for key, run in (("uncalibrated", before), ("calibrated", after))
            },
            pd.Index(seen.days, name="day"),
        )
        for name, seen in experiment.observed.items()
    }
    errors = pd.DataFrame(
        {name: _errors(frame, split) for name, frame in series.items()}
    ).T.rename_axis("signal")
    doubts = _doubts(errors, constants) + [
        f"the run is doubtful ({t.partition(':')[0]})" for t in troubles
    ]
    if slips := doubtful_entries(plant, experiment.influent.mean()["flow"]):
        doubts.append("the plant file has an entry that may be in the wrong unit")
    new, text = write_calibrated(experiment, measured.name, fitted, doubts, covariance)
    return Calibration(
        new,
        text,
        measured.name,
        experiment.influent,
        experiment.replayed,
        split,
        constants,
        errors,
        series,
        measured.quality,
        doubts,
        list(dict.fromkeys([*slips, *warnings, *troubles])),
    )


def _line_up(
    plant: Plant,
    data: Measurements,
    source: InfluentLike | None,
    period: Period | None,
    reading: Mapping[str, Any] | None,
    replay: str,
) -> tuple[Experiment, list[str]]:
    assumed = []
    if source is None:
        influent, zero = build_influent(data, plant)
    else:
        influent, zero = load_influent(source, plant, reading), 0.0
        if influent.start is not None and data.start is not None:
            ends = (influent.start, data.start)
            later, earlier = (
                ends if all(e.tz for e in ends) else (e.tz_localize(None) for e in ends)
            )
            zero = (later - earlier) / pd.Timedelta(days=1)
            if bool(ends[0].tz) != bool(ends[1].tz):
                assumed.append(
                    f"Only one of {influent.name} and {data.name} names a time zone, and both were "
                    "taken to be on that clock. --timezone names the other's."
                )
    plant, influent = matched(plant, influent)
    warnings = [*data.warnings, *influent.warnings, *assumed]
    if "temperature" not in influent.frame:
        warnings.append(
            f"No temperature is given, so the plant file's {plant.temperature:g} C is used."
        )
    first, last = period_in_days(influent, period)
    influent = influent.between(first, last).with_temperature(plant.temperature)
    if influent.end < _SHORTEST_DAYS:
        cause = f"{influent.end:.2g} days are too few to fit and to check a model"
        raise InputError(
            influent.label, cause, f"Give at least {_SHORTEST_DAYS}, and better a month."
        )
    check_flows(plant, influent, plant.source)
    experiment = prepare_experiment(plant, data, influent, zero + first, replay)
    return experiment, warnings + experiment.warnings


def _errors(frame: pd.DataFrame, split: float) -> dict[str, float]:
    early, late = frame[frame.index < split], frame[frame.index >= split]
    late = late.assign(constant=early["measured"].mean())

    def error(rows: pd.DataFrame, name: str) -> float:
        return float(np.sqrt(((rows[name] - rows["measured"]) ** 2).mean()))

    held_out = {name: error(late, name) for name in ("calibrated", "uncalibrated", "constant")}
    return {"values": len(late), **held_out, "while_fitting": error(early, "calibrated")}


def _doubts(errors: pd.DataFrame, constants: pd.DataFrame) -> list[str]:
    """Judged on ammonium and nitrate, where they are measured: the fines depend on them."""
    errors = errors.dropna()
    nitrogen = errors[errors.index.str.endswith((".nh4", ".no3"))]
    judged = nitrogen if len(nitrogen) else errors
    found = {
        "on the held-out days, a constant predicts {} about as well, or better": (
            judged["calibrated"] > _WORTH_HAVING * judged["constant"]
        ),
        "on the held-out days, the uncalibrated model predicts {} better": (
            judged["calibrated"] > _WORSE * judged["uncalibrated"]
        ),
        "the fit ran into the bounds of {}": constants["on_bound"],
        "the data do not determine {}": constants["error"] > LARGEST_ERROR,
    }
    doubts = [
        words.format(", ".join(holds.index[holds])) for words, holds in found.items() if holds.any()
    ]
    return doubts + ["nothing is measured on the held-out days"] * judged.empty
