"""A controller's settings: checked, documented, and open to `--set` and to tuning."""

from typing import Any, get_args

from pydantic import Field, ValidationInfo, field_validator
from pydantic.fields import FieldInfo

from plant.files.schema import Table, to_number


def setting(
    default: Any,
    unit: str = "",
    description: str = "",
    *,
    low: float | None = None,
    high: float | None = None,
    positive: bool = False,
    search: tuple[float, float] | None = None,
) -> Any:
    """Declare a field of `Settings`.

    Values outside `low` and `high` are refused, and so is zero if `positive`. A `search` range
    makes the setting one that tuning moves by default.
    """
    extra: dict[str, Any] = {"unit": unit, "search": search}
    bounds: dict[str, Any] = {"ge": low, "le": high, "gt": 0 if positive else None}
    return Field(default, description=description, json_schema_extra=extra, **bounds)


def detail(field: FieldInfo, key: str) -> Any:
    """The `unit` or `search` range that a field was declared with, or None."""
    extra = field.json_schema_extra
    return extra.get(key) if isinstance(extra, dict) else None


def is_real(field: FieldInfo) -> bool:
    """Whether the field holds a real number."""
    return float in (field.annotation, *get_args(field.annotation))


class Settings(Table):
    """Subclass this inside a controller, with one annotated field per setting."""

    @field_validator("*", mode="before")
    @classmethod
    def _read_units(cls, value: Any, info: ValidationInfo) -> Any:
        field = cls.model_fields[str(info.field_name)]
        if value is None or not is_real(field):
            return value
        return to_number(value, detail(field, "unit") or "")
