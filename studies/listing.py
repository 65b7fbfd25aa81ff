"""What there is to choose from, and a plant file to start with."""

import inspect
import os
from pathlib import Path

import pandas as pd

from mpc.catalogue import CONTROLLERS
from mpc.settings import detail
from plant.description.loading import PRESETS, load_plant
from plant.errors import InputError, suggest
from plant.files.writing import write_atomically

_TEMPLATES = Path(__file__).with_name("templates")


def list_presets() -> pd.DataFrame:
    """The built-in plants with their descriptions, by name."""
    descriptions = {name: load_plant(name).description for name in PRESETS}
    return pd.DataFrame({"description": descriptions}).rename_axis("preset")


def describe_controller(kind: type) -> str:
    """The first line of a controller's own docstring."""
    return inspect.cleandoc(kind.__doc__ or "").partition("\n")[0].replace("`", "")


def list_controllers() -> pd.DataFrame:
    """The built-in controllers with their descriptions, by name."""
    descriptions = {name: describe_controller(kind) for name, kind in CONTROLLERS.items()}
    return pd.DataFrame({"description": descriptions}).rename_axis("controller")


def list_settings() -> pd.DataFrame:
    """Every built-in controller's settings: default, unit, description and search range."""
    rows = [
        {
            "controller": name,
            "setting": key,
            "default": field.default,
            "unit": detail(field, "unit"),
            "description": field.description,
            "search": detail(field, "search"),
        }
        for name, kind in CONTROLLERS.items()
        # What tuning moves is what most users look for, so it comes first.
        for key, field in sorted(
            kind.Settings.model_fields.items(), key=lambda item: not detail(item[1], "search")
        )
    ]
    return pd.DataFrame(rows, dtype=object).set_index(["controller", "setting"])


def init_plant(preset: str | None = None, path: str | os.PathLike[str] = "plant.toml") -> Path:
    """Write a template or a preset to `path`, which must not exist yet."""
    files = {file.stem: file for file in sorted(_TEMPLATES.glob("*.toml"))} | PRESETS
    if (source := files.get(preset or "predenitrifying")) is None:
        cause = f"there is no template or preset '{preset}'"
        raise InputError("init", cause, suggest(str(preset), files))
    path = Path(path)
    if path.exists():
        raise InputError(str(path), "this exists already", "Remove it, or name another file.")
    write_atomically({path: source.read_text(encoding="utf-8")})
    return path
