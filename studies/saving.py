"""A result as a folder: the report, the JSON and the time series."""

import json
import os
import re
from pathlib import Path

import pandas as pd

from studies.output import write_atomically
from studies.results import Comparison, Run


def to_json(result: Run | Comparison) -> str:
    """The text of `result.json`."""
    return json.dumps(result.to_dict(), indent=2, allow_nan=False) + "\n"


def save(result: Run | Comparison, folder: str | os.PathLike[str]) -> Path:
    """Write `report.html`, `result.json` and CSV files into `folder`; return the report's path."""
    from studies.report.comparison import render_comparison

    comparison = result if isinstance(result, Comparison) else Comparison([result], result)
    files = {"report.html": render_comparison(comparison), "result.json": to_json(result)}
    if isinstance(result, Run):
        files["timeseries.csv"] = _to_csv(result.series)
    else:
        files["summary.csv"] = _to_csv(result.to_frame())
        for run in result.runs:
            name = f"timeseries-{re.sub(r'[^a-z0-9_-]+', '_', run.controller.lower())[:60]}"
            while f"{name}.csv" in files:
                name += "_"
            files[f"{name}.csv"] = _to_csv(run.series)
    write_atomically({Path(folder, name): text for name, text in files.items()})
    return Path(folder, "report.html")


def _as_text(label: object) -> object:
    """A spreadsheet would run a cell that starts like a formula; an apostrophe stops that."""
    formula = isinstance(label, str) and label.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{label}" if formula else label


def _to_csv(frame: pd.DataFrame) -> str:
    safe = frame.rename(columns=_as_text, index=_as_text)
    return safe.to_csv(float_format="%.8g", lineterminator="\n")
