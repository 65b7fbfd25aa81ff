"""The charts that show how an MPC did its work."""

from collections.abc import Sequence

import numpy as np

from studies.loop.run import Run
from studies.report.charts import Chart, colour, figure, numbers, over_time, plain

_ESTIMATES = {
    "nh4": ("ammonium in the last tank", "g/m³"),
    "load": ("influent ammonium load", "kg/d"),
    "activity": ("nitrifier activity", "g/m³/d"),
}


def mpc_charts(runs: Sequence[Run]) -> list[Chart]:
    """Solve times, each plan against its outcome, and each estimate against the truth."""
    traces = [(run, run.trace) for run in runs if run.predictive and run.trace is not None]
    if not traces:
        return []
    shares, charts, times = np.linspace(0, 1, 201), [], []
    for position, (run, trace) in enumerate(traces):
        name = f"{run.controller}, {run.scenario.instruments}"
        line = {"x": numbers(100 * shares), "y": numbers(1000 * trace["seconds"].quantile(shares))}
        times.append(
            {"name": plain(name), "mode": "lines", "line": {"color": colour(position)}} | line
        )
        scored = run.scenario.scored(trace)
        if len(scored) < 2:
            continue
        if "outcome" in scored:
            lead = trace.attrs["lead"]
            lines = {
                "outcome": scored["outcome"],
                f"planned {24 * lead:.3g} h before": scored["planned"],
            }
            lines = {key: series.set_axis(series.index + lead) for key, series in lines.items()}
            charts.append(over_time(f"{name}: plan for {trace.attrs['signal']}", "g/m³", lines))
        for key, (title, unit) in _ESTIMATES.items():
            if key in scored:
                lines = {"truth": scored[f"true_{key}"], "estimate": scored[key]}
                charts.append(over_time(f"{run.controller}: {title}", unit, lines))
    drawn = figure(times, "share of steps, %", "ms", yaxis={"type": "log"}, showlegend=True)
    return [Chart("Time to solve", drawn), *charts]
