"""A user's plant file as a document to change, with every comment kept."""

from pathlib import Path
from typing import Any

import tomlkit

from mpc.catalogue import CONTROLLERS, find_controller
from plant.description.plant import Plant
from studies.loop.influents import usual_influent
from studies.loop.strategy import filed_settings


def as_document(plant: Plant) -> Any:
    """Its paths are made absolute, since the new file lies in another folder."""
    given = plant.model_dump(by_alias=True, exclude_none=True, exclude_defaults=True, mode="json")
    document: Any = tomlkit.parse(plant.source.text or tomlkit.dumps({"format": 1} | given))
    document["name"] = plant.name
    if plant.biology.path:
        document["model"] = str(plant.biology)
    if plant.run.influent and (influent := Path(usual_influent(plant))).is_file():
        document["run"]["influent"] = str(influent.resolve())
    for name in plant.controllers.keys() & CONTROLLERS.keys():
        code = find_controller(name)
        filed = filed_settings(plant, code)
        for key in filed.keys() & code.load().files:
            document["controller"][name][key] = str(Path(filed[key]).resolve())
    return document
