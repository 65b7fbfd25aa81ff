"""The rules that were derived, as plain data."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar

import pandas as pd

from mpc.rules.law import Law
from studies.loop.scenario import Scenario
from studies.results import FORMAT, records
from studies.rules.request import Request


@dataclass(frozen=True, eq=False)
class Rule:
    """One law, or None where too few contours exist, and all that it was made from.

    `windows` has a row per case of the disturbances and value of the free handle: the `low` and
    `high` ends of the window, the contour's `root`, and the `best` signal. `cases` has each
    case's `best` and its curve's coefficients. `map` is the signal over both handles in the
    middle case, and `checks` are the law's runs in closed loop.
    """

    request: Request
    law: Law | None
    windows: pd.DataFrame = field(repr=False)
    cases: pd.DataFrame = field(repr=False)
    map: pd.DataFrame = field(repr=False)
    checks: pd.DataFrame | None = field(repr=False)
    warnings: list[str]

    @property
    def best(self) -> float:
        """The best signal in any case."""
        return float(self.request.sign * (self.request.sign * self.cases["best"]).min())

    def worst_error(self, influent: str) -> float:
        """The largest miss on `constant` or `varying` influent, where the target is reachable."""
        if self.checks is None:
            return math.nan
        errors = (self.checks[influent] - self.request.target)[
            self.checks["exact"].notna()
        ].dropna()
        return float(max(errors, key=abs, default=math.nan))

    def to_dict(self) -> dict[str, Any]:
        """This rule's part of `result.json`."""
        law, request = self.law, self.request
        figures = {
            f"worst_error_{name}": self.worst_error(name) for name in ("constant", "varying")
        }
        return {
            "name": request.name,
            "signal": request.signal,
            "target": request.target,
            **{k: None if math.isnan(v) else v for k, v in (figures | {"best": self.best}).items()},
            "law": law and law.model_dump(mode="json"),
            "formula": law and law.formula(),
            "spreadsheet": law and law.spreadsheet(),
            "cases": records(self.cases),
            "checks": records(self.checks),
            "warnings": self.warnings,
        }


@dataclass(frozen=True, eq=False)
class Rules:
    """The `rules` by name, and the scenario that they were checked on."""

    kind: ClassVar[str] = "rules"
    scenario: Scenario = field(repr=False)
    rules: dict[str, Rule]

    def to_dict(self) -> dict[str, Any]:
        """The content of `result.json`."""
        head = {"format": FORMAT, "plant": self.scenario.plant.name, **self.scenario.to_dict()}
        rules = [rule.to_dict() for rule in self.rules.values()]
        return head | {"rules": rules, "warnings": list(self.scenario.warnings)}

    def to_frame(self) -> pd.DataFrame:
        """A row per rule: its target, the best that can be reached, and its worst errors."""
        names = ["signal", "target", "best", "worst_error_constant", "worst_error_varying"]
        return pd.DataFrame([r.to_dict() for r in self.rules.values()]).set_index("name")[names]
