"""Charts, as the data and layout that plotly.js draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

# Okabe and Ito's palette, which stays distinct for colour-blind readers.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7f7f7f", "#332288")
LIMIT_COLOUR = "#b3261e"
_MOST_POINTS = 9000  # a quarter of a year
SHADES = [[0, "#f4f9fc"], [1, "#2b6a99"]]


@dataclass(frozen=True)
class Chart:
    """A figure under a title. Text in `figure` is markup to plotly, so it goes through `plain`."""

    title: str
    figure: dict[str, Any]
    caption: str = ""
    height: int = 260


def plain(text: str) -> str:
    """A user's text, made safe to hand to plotly."""
    return escape(text, quote=False)


def colour(position: int) -> str:
    """The colour of the series at that position."""
    return COLOURS[position % len(COLOURS)]


def numbers(values: Any) -> list[Any]:
    """Values to five significant digits, which keeps the file small; gaps stay gaps."""
    return [float(f"{v:.5g}") if np.isfinite(v) else None for v in np.asarray(values, dtype=float)]


def figure(traces: Sequence[dict[str, Any]], x: str, y: str, **layout: Any) -> dict[str, Any]:
    """Traces on two titled axes, in the reports' common style."""
    axis = {"gridcolor": "#e6e9ec", "zerolinecolor": "#c5cbd1", "automargin": True}
    style = {
        "margin": {"l": 55, "r": 30, "t": 28, "b": 40},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#33404b"},
        "modebar": {"orientation": "v"},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "xaxis": axis | {"title": {"text": plain(x)}} | layout.pop("xaxis", {}),
        "yaxis": axis | {"title": {"text": plain(y)}} | layout.pop("yaxis", {}),
    }
    return {"data": list(traces), "layout": style | layout}


def curve(name: str, x: Any, y: Any, position: int, dash: str = "solid") -> dict[str, Any]:
    """A line in the colour of that position."""
    line = {"color": colour(position), "width": 1.8, "dash": dash}
    return {"name": plain(name), "mode": "lines", "x": numbers(x), "y": numbers(y), "line": line}


def points(name: str, x: Any, y: Any, position: int = 0, size: int = 4) -> dict[str, Any]:
    """Dots in the colour of that position."""
    dots = {"mode": "markers", "marker": {"color": colour(position), "size": size}}
    return {"name": plain(name), "x": numbers(x), "y": numbers(y)} | dots


def over_time(
    title: str, unit: str, lines: Mapping[str, "pd.Series[float]"], limit: float | None = None
) -> Chart:
    """Evenly sampled series by day, with a limit as a dashed line. Long ones are daily means."""
    if all(
        len(series) > _MOST_POINTS and series.index[1] - series.index[0] < 0.5
        for series in lines.values()
    ):
        title += ", daily means"
        lines = {
            name: s.groupby(np.floor(s.index + 1e-6) + 0.5).mean() for name, s in lines.items()
        }
    traces: list[dict[str, Any]] = [
        {
            "name": plain(name),
            "mode": "lines",
            "x0": float(series.index[0]),
            "dx": float(series.index[1] - series.index[0]),
            "y": numbers(series),
            "line": {"color": colour(position), "width": 1.5},
        }
        for position, (name, series) in enumerate(lines.items())
    ]
    if limit is not None:
        days = next(iter(lines.values())).index
        traces.append(
            {
                "name": f"limit {limit:g}",
                "mode": "lines",
                "x": [float(days[0]), float(days[-1])],
                "y": [limit, limit],
                "line": {"color": LIMIT_COLOUR, "width": 1.5, "dash": "dash"},
                "hoverinfo": "skip",
            }
        )
    layout = {"hovermode": "x unified", "yaxis": {"rangemode": "tozero"}}
    return Chart(title, figure(traces, "day", unit, **layout))
