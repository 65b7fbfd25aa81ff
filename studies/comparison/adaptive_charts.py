"""The charts of controllers that switch the air, and of those that learn as they go."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from studies.loop.run import Run
from studies.report.charts import Chart, colour, figure, numbers, over_time

_CLOSE_UP_DAYS = 2
_MOST_PATTERN_DAYS = 28


def switching_charts(runs: Sequence[Run]) -> list[Chart]:
    """For each run with an air switch, its pattern by day, and a close-up of what that does."""
    return [
        chart
        for run in runs
        if (periods := run.aerated) is not None
        for chart in (_pattern(run, periods), _close_up(run, periods))
    ]


def _pattern(run: Run, periods: pd.DataFrame) -> Chart:
    end = run.scenario.influent.end
    start = max(run.scenario.skip, np.ceil(end) - _MOST_PATTERN_DAYS)
    pieces = [
        (day, first - day, min(off, day + 1) - first)
        for on, off in periods.clip(lower=start).itertuples(index=False)
        for day in range(int(on + 1e-6), int(np.ceil(off - 1e-6)))
        if (first := max(on, day)) < off
    ]
    day, begins, lasts = np.reshape(pieces, (-1, 3)).T
    bars = {"type": "bar", "orientation": "h", "name": "air on", "marker": {"color": colour(0)}}
    bars |= {"y": numbers(day), "base": numbers(24 * begins), "x": numbers(24 * lasts)}
    hours, days = {"range": [0, 24], "dtick": 3}, {"range": [np.ceil(end) - 0.5, int(start) - 0.5]}
    drawn = figure([bars], "hour", "day", xaxis=hours, yaxis=days | {"zeroline": False})
    assert run.switching
    caption = "On for {on_percent:.0f}% of the time, with {starts_per_day:.1f} starts a day."
    return Chart(f"{run.controller}: when the air is on", drawn, caption.format(**run.switching))


def _close_up(run: Run, periods: pd.DataFrame) -> Chart:
    tank, series = run.scenario.plant.roles["last_switched"], run.scenario.scored(run.series)
    start = series.index[0]
    series = series.loc[: start + _CLOSE_UP_DAYS]
    lines = {"ammonium": series[f"{tank}.nh4"], "nitrate and nitrite": series[f"{tank}.no3"]}
    chart = over_time(f"{run.controller}: nitrogen in {tank}", "g/m³", lines)
    shade = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
    chart.figure["layout"]["shapes"] = [
        shade | {"x0": on, "x1": off, "fillcolor": "#dcecf7", "line": {"width": 0}}
        for on, off in periods.clip(start, series.index[-1]).itertuples(index=False)
        if on < off
    ]
    return Chart(chart.title, chart.figure, "The first scored days; shaded while the air is on.")


def estimate_charts(runs: Sequence[Run]) -> list[Chart]:
    """Each estimate from the start of the warm-up, within two standard errors."""
    charts = []
    for run in runs:
        if (frame := run.estimates) is None:
            continue
        shown = frame.iloc[:: 1 + len(frame) // 3000]
        for name, (words, unit) in frame.attrs.items():
            value, margin = shown[name], 2 * shown[f"{name}_error"]
            edge: dict[str, Any] = {"x": numbers(shown.index), "mode": "lines", "hoverinfo": "skip"}
            edge["line"] = {"width": 0}
            band = {"name": "two standard errors", "fill": "tonexty", "fillcolor": "#cfe3f1"}
            line = {
                "name": "estimate",
                "hoverinfo": "x+y",
                "line": {"color": colour(0), "width": 1},
            }
            traces = [
                edge | {"y": numbers(value - margin), "showlegend": False},
                edge | {"y": numbers(value + margin)} | band,
                edge | {"y": numbers(value)} | line,
            ]
            # The first guess is so uncertain that its band would flatten all the rest.
            span = [min(0.0, value.min()), 1.2 * max((value + margin).quantile(0.9), value.max())]
            drawn = figure(traces, "day", unit.replace("m3", "m³"), yaxis={"range": numbers(span)})
            charts.append(Chart(f"{run.controller}: {words}", drawn))
    return charts
