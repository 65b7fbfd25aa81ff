"""The files of a forecast."""

from typing import Any

import numpy as np
import pandas as pd

from studies.forecasting.result import Forecast, as_written
from studies.forecasting.summary import (
    in_order,
    name_of,
    summarise,
    tabulate_distrust,
    tabulate_scores,
)
from studies.report.charts import Chart, curve, figure, numbers, over_time
from studies.report.presenter import Presenter
from studies.report.sections import Section, render_sections
from studies.results import Files

_DAY = pd.Timedelta(days=1)
_SHOWN_DAYS, _SHOWN_HOURS = 7, 6


def interval(x: Any, low: Any, high: Any) -> dict[str, Any]:
    """A shaded band."""
    outline = {"x": numbers([*x, *x[::-1]]), "y": numbers([*low, *np.asarray(high)[::-1]])}
    style = {"fill": "toself", "fillcolor": "rgba(0,114,178,0.15)", "line": {"width": 0}}
    return {"name": "90% interval", "mode": "lines", "hoverinfo": "skip"} | outline | style


def _chart(result: Forecast, column: str) -> Chart:
    record, table = result._record, result.forecasts
    first, end = record.clock[0].floor("D"), record.clock[-1]
    own = table[
        (table["column"] == column)
        & (table["time"] - table["made"] == pd.Timedelta(hours=_SHOWN_HOURS))
    ]
    own = own[own["time"] > end - _SHOWN_DAYS * _DAY]
    measured = (
        record.latest[column][record.clock > end - _SHOWN_DAYS * _DAY].dropna()
        / record.units[column]
    )
    days = ((own["time"] - first) / _DAY).to_numpy()
    traces = [
        interval(days, own["low"], own["high"]),
        curve("measured", (pd.DatetimeIndex(measured.index) - first) / _DAY, measured, 6),
        curve("model alone", days, own["model"], 1, "dot"),
        curve("forecast", days, own["forecast"], 0),
    ]
    title = f"{name_of(record, column)}: the last days, {_SHOWN_HOURS} hours ahead"
    return Chart(title, figure(traces, "day", "as in the file"), height=280)


def _slow_things(result: Forecast) -> list[Chart]:
    days = (pd.DatetimeIndex(result.estimates.index) - result._record.clock[0].floor("D")) / _DAY
    estimates = result.estimates.set_axis(days)
    if len(estimates) < 2:
        return []
    charts = [
        over_time(
            "Growth rate of the nitrifiers at 15 °C", "1/d", {"estimate": estimates["growth_rate"]}
        )
    ]
    if air := {
        str(n).removesuffix(".transfer"): np.exp(it)
        for n, it in estimates.filter(regex=r"\.transfer$").items()
    }:
        charts.append(over_time("Measured air over what the plant file would need", "factor", air))
    return charts


def files(result: Forecast) -> Files:
    """The report, every forecast, and the scores."""
    summary, record = summarise(result), result._record
    columns = in_order(record, result.scores["column"].unique())
    explained = (
        f"{summary.heading}. Every forecast knew only the rows up to its own time. The correction "
        "is learnt as the record goes on. The daily profile is the mean of yesterday and the last "
        "week, plus the present departure from it. Ridge regression is trained on the earlier days."
    )
    day_zero = f"Day 0 of the charts is {record.clock[0]:%Y-%m-%d}." if record.dated else ""
    blocks = [it for c in columns for it in (tabulate_scores(result, c), _chart(result, c))]
    sections = [
        Section("How well it forecasts", [f"{explained} {day_zero}", *blocks]),
        Section(
            "Probes that it distrusts",
            [
                "Readings that are missing, stuck, or far out of line are not used and not scored. "
                "One at the top of its range counts as the least that there is. Of one that "
                "drifts upwards, the estimator takes off what it can, and the forecast follows "
                "the probe.",
                tabulate_distrust(result.distrusted, record),
            ],
        ),
        Section(
            "What the estimator has learnt",
            [
                "These also make up for wrong volumes, loads and temperatures in the plant file.",
                _slow_things(result),
            ],
        ),
    ]
    tags = [record.name, f"{len(record.clock) / 96:.3g} days"]
    return {
        "report.html": render_sections("forecast", result.plant, summary, sections, tags),
        "forecast.csv": as_written(result.forecasts, record),
        "scores.csv": result.scores,
    }


PRESENTER = Presenter(Forecast, summarise, files, ("forecast.csv", "scores.csv"))
