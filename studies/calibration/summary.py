"""The summary of a calibration."""

import math

from studies.calibration.result import Calibration
from studies.calibration.statistics import LARGEST_ERROR
from studies.report.summary import Grid, Summary
from studies.report.wording import rounded


def tabulate_errors(result: Calibration) -> Grid:
    """Root mean square errors on the held-out days."""
    headings = [
        "held-out error",
        "values",
        "calibrated",
        "uncalibrated",
        "constant",
        "while fitting",
    ]
    rows = [
        [str(name), f"{row['values']:,.0f}", *map(rounded, row.iloc[1:])]
        for name, row in result.errors.iterrows()
    ]
    return Grid(headings, rows)


def tabulate_constants(result: Calibration) -> Grid:
    """Every candidate, best identified first."""
    rows = []
    for name, row in result.constants.iterrows():
        fitted = not math.isnan(row["value"])
        if row["error"] <= LARGEST_ERROR:
            verdict = "yes"
        elif row["error_alone"] > LARGEST_ERROR:
            verdict = "too little effect"
        elif row["error_added"] > LARGEST_ERROR:
            verdict = "not apart from those above"
        else:
            verdict = "yes"
        verdict += f"; acts like {row['twin']}" if isinstance(row["twin"], str) else ""
        interval = f"{rounded(row['low'])} to {rounded(row['high'])}" if fitted else ""
        value = rounded(row["value"]) + " (on its bound)" * row["on_bound"] if fitted else "kept"
        rows.append([str(name), rounded(row["first"]), value, interval, verdict])
    return Grid(
        ["constant", "before", "fitted", "95% interval", "identifiable"], rows, numbers=False
    )


def describe_means(result: Calibration) -> str:
    """What else the new plant file takes from the data."""
    mean = result.plant.influent
    return (
        f"From the data, the new plant file also gets a dry-weather inflow of {mean.flow:,.0f} "
        f"m3/d, with {mean.cod:.0f} g/m3 of COD and {mean.nh4:.3g} of ammonium, at "
        f"{result.plant.temperature:g} °C."
    )


def _finding(result: Calibration) -> str:
    if result.doubts:
        return "The fit is poor: do not rely on this model without further work."
    errors = result.errors.dropna()
    ammonium = errors[errors.index.str.endswith(".nh4")]
    name = (ammonium if len(ammonium) else errors)["values"].idxmax()
    row = errors.to_dict("index")[name]
    how = f"With {', '.join(result.fitted)} fitted" if result.fitted else "With no constant changed"
    return (
        f"{how}, the model misses {row['values']:,.0f} unseen values of {name} by typically "
        f"{row['calibrated']:.2g} g/m3, against {row['uncalibrated']:.2g} before and "
        f"{row['constant']:.2g} for a constant."
    )


def summarise(result: Calibration) -> Summary:
    """The constants, and the errors on days that the fit has not seen."""
    return Summary(
        f"{result.plant.name}: {result.data}, fitted on days 0 to {result.split:.4g} and checked "
        f"up to {result.influent.end:.4g}, replaying {', '.join(result.replayed) or 'nothing'}",
        [tabulate_constants(result), tabulate_errors(result), describe_means(result)],
        _finding(result),
        [f"{doubt[0].upper()}{doubt[1:]}." for doubt in result.doubts],
        result.warnings,
        result.plant.units,
    )
