"""What an engineer checks first in a run: sludge, oxygen, air, power and the settler's loading."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from costs import formulas
from costs.model import CostModel
from plant.description.plant import Plant
from plant.maths import Array

_INFLUENT = ("cod", "bod5", "tss", "vss", "tkn", "nh4")


def influent_means(samples: Mapping[str, Array]) -> dict[str, float]:
    """The mean flow in m3/d, and flow-weighted concentrations ahead of any primary clarifier."""
    flow = samples["influent.flow"]
    return {"flow": float(flow.mean())} | {
        name: float(np.average(samples[f"influent.{name}"], weights=flow))
        for name in _INFLUENT
        if f"influent.{name}" in samples
    }


def operation(
    model: CostModel, plant: Plant, samples: Mapping[str, Array], metered: Mapping[str, Array]
) -> dict[str, Any]:
    """The `operation` of a result. `metered` has a whole number of rows for each of `samples`."""
    last, count = plant.tanks[-1].name, len(samples["influent.flow"])
    power = np.broadcast_to(formulas.billed_energy(model, plant, metered) / 24, len(metered["day"]))
    quarters = power[: len(power) // count * count].reshape(count, -1).mean(axis=1)
    air = formulas.airflow(plant, metered)
    found = {
        "srt": float(samples["plant.sludge"].mean() / samples["plant.sludge_lost"].mean()),
        "mlss": float(samples[f"{last}.tss"].mean()),
        "do": {tank.name: float(samples[f"{tank.name}.do"].mean()) for tank in plant.tanks},
        "air": None if air is None else float(np.mean(air)),
        "aeration_kw": float(np.mean(formulas.billed_aeration(model, plant, metered))) / 24,
        "peak_kw": float(quarters.max()),
        "kwh_per_m3": float(24 * power.mean() / samples["influent.flow"].mean()),
    }
    if plant.settler:
        loads = {
            "overflow": samples["effluent.flow"] / plant.settler.area,
            "solids_loading": samples[f"{last}.flow"]
            * samples[f"{last}.tss"]
            / 1000
            / plant.settler.area,
        }
        found |= {name: float(load.mean()) for name, load in loads.items()}
        found |= {f"peak_{name}": float(load.max()) for name, load in loads.items()}
        found["waste_flow"] = float(metered["waste.flow"].mean())
    return found
