"""Frames as CSV text that is safe in a spreadsheet."""

import pandas as pd


def _as_text(label: object) -> object:
    """A spreadsheet would run a cell that starts like a formula; an apostrophe stops that."""
    formula = isinstance(label, str) and label.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{label}" if formula else label


def to_csv(frame: pd.DataFrame) -> str:
    """A frame as text, with its index if that has a name."""
    safe = frame.rename(columns=_as_text, index=_as_text)
    for name in safe.select_dtypes(exclude=["number", "bool", "datetime"]):
        safe[name] = safe[name].map(_as_text)
    return safe.to_csv(float_format="%.8g", lineterminator="\n", index=any(frame.index.names))
