"""Putting a law back into the dynamic model, as its controller."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mpc.rules.controller import RuleOfThumb
from mpc.rules.law import Law
from plant.influent.series import Influent
from plant.numerics.native.compiler import LANES
from studies.loop.closed_loop import Case, run_closed_loops
from studies.loop.run import Run, scored_samples
from studies.loop.scenario import Scenario, idealised
from studies.loop.strategy import Strategy
from studies.rules.notes import Notes
from studies.rules.surface import Surface, disturbed

_MOST_CASES = 9
_WARMUP_DAYS = 7
_WEIGHTS = {"effluent": "effluent.flow", "digester.efficiency": "digester.feed"}  # of a mean


def midpoints(law: Law) -> Iterator[dict[str, float]]:
    """Disturbances halfway between those that the law was fitted on; of many, an even choice."""
    axes = [np.linspace(s.low, s.high, 2 * law.levels - 1)[1::2] for s in law.disturbances]
    cases = list(itertools.product(*axes))
    for i in np.unique(np.linspace(0, len(cases) - 1, _MOST_CASES).round().astype(int)):
        yield {s.name: float(value) for s, value in zip(law.disturbances, cases[i], strict=True)}


def check_law(
    law: Law, surface: Surface, settings: Mapping[str, Any], notes: Notes
) -> pd.DataFrame:
    """A row per case: the law's value, and the signal's mean in two closed-loop runs.

    `constant` starts from rest and runs on the mean influent, `varying` on the scenario's own.
    `exact` is the value that meets the target at rest, or NaN where none does.
    """
    request, rows = surface.request, []
    changes = dict(settings) | (
        {law.free.name: law.usual} if law.free.name.endswith(".volume") else {}
    )
    strategy = Strategy.of(type("law", (RuleOfThumb,), {"law": law}), changes)
    for case in midpoints(law):
        surface.disturb(case)
        value = float(law.evaluate(law.usual, case))
        rows.append(case | {"value": value, "exact": surface.window(law.usual, value).root})
    checks = [
        (row, case, name, Case(scenario, strategy))
        for row, case in zip(rows, midpoints(law), strict=True)
        for name, scenario in _scenarios(surface.scenario, request.case(case)).items()
    ]
    for first in range(0, len(checks), 2 * LANES):  # no more records at once than fill the lanes
        batch = checks[first : first + 2 * LANES]
        outcomes = run_closed_loops([check[-1] for check in batch])
        for (row, case, name, _), run in zip(batch, outcomes, strict=True):
            if not isinstance(run, Run):
                notes.add(f"A check failed ({run})", case)
                row[name] = math.nan
                continue
            series = scored_samples(run)
            weights = series.get(
                _WEIGHTS.get(law.signal) or _WEIGHTS.get(law.signal.partition(".")[0])
            )
            row[name] = float(np.average(series[law.signal], weights=weights))
            if run.status != "ok":
                notes.add(f"A check is doubtful ({run.warnings[0].partition(':')[0]})", case)
    return pd.DataFrame(rows)


def _scenarios(scenario: Scenario, values: Mapping[str, float]) -> dict[str, Scenario]:
    warmup = disturbed(scenario.warmup.first(_WARMUP_DAYS), values)
    day = Influent("constant", pd.DataFrame([warmup.mean()] * 2, [0.0, 1.0]), 1.0, warmup.generated)
    return {
        "constant": replace(idealised(scenario), influent=day, warmup=day, skip=0.0),
        "varying": replace(scenario, influent=disturbed(scenario.influent, values), warmup=warmup),
    }
