"""The user's plant file with the fitted constants in it, and every comment kept."""

import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import tomlkit

from plant.description.loading import load_plant
from plant.description.plant import Plant
from plant.influent.fractionation import SUMS
from plant.influent.series import Influent, known_rows
from plant.units.aeration import alpha_of
from studies.calibration.experiment import TRANSFER, Experiment
from studies.report.plant_file import as_document

_WET_FROM = 1.2  # times the median day's flow


def _dry_weather_flow(influent: Influent) -> float:
    flow = known_rows(influent)["flow"]
    daily = flow.groupby(flow.index // 1).mean()
    return float(daily[daily <= _WET_FROM * daily.median()].mean())


def write_calibrated(
    experiment: Experiment,
    data: str,
    fitted: Mapping[str, float],
    doubts: Sequence[str],
    covariance: pd.DataFrame,
) -> tuple[Plant, str]:
    """The new plant and its file, whose [influent] and temperature are the data's means."""
    plant, mean = experiment.plant, experiment.influent.measured()
    document = as_document(plant)
    document["temperature"] = round(mean["temperature"], 1)

    def table(name: str) -> Any:
        return document.setdefault(name, tomlkit.table())

    table("kinetics").update({name: value for name, value in fitted.items() if name != TRANSFER})
    # Rain brings water and no load, so the dry-weather flow carries the whole of that.
    flow = _dry_weather_flow(experiment.influent)
    sums = SUMS if plant.influent.as_measured else ("cod", "nh4")
    dry = {"flow": flow} | {name: mean[name] * mean["flow"] / flow for name in sums}
    table("influent").update({name: float(f"{value:.5g}") for name, value in dry.items()})
    for tank, entries in zip(plant.tanks, document["tank"], strict=True):
        if TRANSFER not in fitted or f"{tank.name}.kla" not in experiment.replayed:
            continue
        if tank.air_max or tank.rotor_power:
            entries["alpha"] = min(round(fitted[TRANSFER] * alpha_of(tank), 4), 1.5)
        elif tank.depth:
            absorbed = min(
                fitted[TRANSFER] * (1 - (1 - tank.transfer_efficiency) ** tank.depth), 0.99
            )
            entries["transfer_efficiency"] = min(
                round(1 - (1 - absorbed) ** (1 / tank.depth), 5), 0.2
            )
    table("calibration").update({"data": data, "fitted": list(fitted), "doubts": list(doubts)})
    rows = covariance.loc[list(fitted), list(fitted)].to_numpy()
    table("calibration")["covariance"] = [[float(f"{v:.4g}") for v in row] for row in rows]
    text = tomlkit.dumps(document)
    return load_plant(tomllib.loads(text)), text
