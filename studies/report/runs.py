"""The tables and charts of runs side by side, which several reports show."""

from collections.abc import Sequence

import pandas as pd

from studies.loop.run import Run
from studies.report import wording
from studies.report.charts import Chart, over_time
from studies.report.permit import tabulate_permit
from studies.report.summary import Grid

_ACTUATOR_TITLES = {
    "kla": "Aeration (KLa) in {}",
    "carbon": "Carbon dose into {}",
    "precipitant": "Metal dosed into {}",
    "srt": "Sludge age in {}",
    "temperature": "Temperature of {}",
}


def _chart(
    runs: Sequence[Run], signal: str, title: str, unit: str, limit: float | None = None
) -> Chart:
    lines = {run.controller: run.scenario.scored(run.series)[signal] for run in runs}
    return over_time(title, unit, lines, limit)


def effluent_charts(runs: Sequence[Run]) -> list[Chart]:
    """The nutrients, and whatever else some run lets over its limit."""
    limits = runs[0].scenario.costs.limits
    return [
        _chart(runs, f"effluent.{key}", f"Effluent {name}", "g/m³", limits.get(key))
        for key, name in wording.POLLUTANT_NAMES.items()
        if key in runs[0].effluent
        if key in wording.NUTRIENTS or any(run.effluent[key]["violations"] for run in runs)
    ]


def actuator_charts(runs: Sequence[Run]) -> list[Chart]:
    """The inflow, the DO that results, and every actuator that some run moves."""
    plant = runs[0].scenario.plant
    inflow = runs[0].scenario.scored(runs[0].series)["influent.flow"]
    charts = [over_time("Inflow", "m³/d", {"inflow": inflow})]
    if tariff := runs[0].scenario.costs.tariff:
        prices = pd.Series(tariff.at(inflow.index.to_numpy()), inflow.index)
        charts.append(over_time("Price of electricity", "per kWh", {"price": prices}))
    # Weeks of switching are a blur on these axes, and have charts of their own.
    if not (runs := [run for run in runs if not run.switching]):
        return charts
    if tank := plant.roles.get("last_aerated"):
        charts.append(_chart(runs, f"{tank}.do", f"Dissolved oxygen in {tank}", "g/m³"))
    moved = {name for run in runs for name in run.moves}
    for name, actuator in plant.actuators.items():
        if name in moved or (not moved and actuator.kind == "kla" and actuator.value):
            place = name.rpartition(".")[0]
            title = _ACTUATOR_TITLES.get(actuator.kind, "Flow of {}").format(place)
            if (air := f"{place}.air") in runs[0].series and actuator.kind == "kla":
                charts.append(_chart(runs, air, f"Airflow into {place}", "Nm³/h"))
            else:
                charts.append(_chart(runs, name, title, actuator.unit.replace("m3", "m³")))
    return charts


def tabulate_runs(runs: Sequence[Run]) -> list[Grid]:
    """Cost by part, and what becomes of the effluent."""
    parts, limits = [*wording.parts_in_use(runs), "total"], runs[0].scenario.costs.limits
    nutrients = [name for name in wording.NUTRIENTS if name in runs[0].effluent]
    limited = [name for name in nutrients if name in limits]
    costs = [[r.controller, *(wording.amount(r.cost[part]) for part in parts)] for r in runs]
    quality = [
        [
            run.controller,
            *(wording.amount(run.indices[index]) for index in ("eqi", "oci")),
            *(f"{run.effluent[name]['mean']:.2f}" for name in nutrients),
            *(f"{run.effluent[name]['violation_percent']:.1f}%" for name in limited),
        ]
        for run in runs
    ]
    means = [f"mean {name.upper()}" for name in nutrients]
    over = [f"{name.upper()} > {limits[name]:g}" for name in limited]
    return [
        Grid(["strategy", *parts], costs),
        Grid(["strategy", "EQI", "OCI", *means, *over], quality),
        *tabulate_permit(runs),
    ]
