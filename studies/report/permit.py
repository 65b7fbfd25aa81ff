"""A permit's rules in tables."""

from collections.abc import Mapping, Sequence
from typing import Any

from studies.loop.run import Run
from studies.report.summary import Grid
from studies.report.wording import name_rule, rounded


def verdict(rule: Mapping[str, Any]) -> str:
    """A rule's worst value, and what is left under its limit."""
    if rule["worst"] is None:
        return "not in this period"
    share = rule["margin"] / rule["limit"]
    room = (
        f"{share:.0%} under" if share >= 0 else f"{-share:.0%} OVER" if share > -1 else "far OVER"
    )
    return f"{rounded(rule['worst'])} ({room}{', too short to judge' * (rule['met'] is None)})"


def tabulate_permit(runs: Sequence[Run], labels: Sequence[str] = ()) -> list[Grid]:
    """A row for each rule and a column for each run; no table without a permit."""
    rows = [
        [name_rule(rule), f"{rule['limit']:g}", *(verdict(run.permit[i]) for run in runs)]
        for i, rule in enumerate(runs[0].permit)
    ]
    headings = ["permit: worst value, g/m3", "limit", *(labels or [run.controller for run in runs])]
    return [Grid(headings, rows)] if rows else []
