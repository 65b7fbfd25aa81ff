"""The result of a training, as plain data."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import pandas as pd

from mpc.aeration.weights import Weights
from studies.loop.run import Run, tabulate
from studies.results import FORMAT


@dataclass(frozen=True, eq=False)
class Training:
    """A `network`, and its `runs` beside the teacher's on a scenario that it has not seen."""

    kind: ClassVar[str] = "training"
    network: Weights = field(repr=False)
    runs: list[Run]

    def to_dict(self) -> dict[str, Any]:
        """The content of `result.json`."""
        runs = [run.to_dict() for run in self.runs]
        return {"format": FORMAT, "network": self.network.model_dump(mode="json"), "runs": runs}

    def to_frame(self) -> pd.DataFrame:
        """The headline figures of the teacher and of the network."""
        return tabulate(self.runs)
