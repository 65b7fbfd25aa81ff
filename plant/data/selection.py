"""The rows that a user chooses by the values in a column."""

from collections.abc import Sequence

import numpy as np

from plant.data.sheet import Rows, Sheet, distinct, folded, plain_number, words
from plant.description.data_files import Reading, by_column
from plant.errors import InputError, suggest


def _meant(value: str, cells: Sequence[str]) -> Rows:
    """Which of the different cells a value means. `1` does for `Sequence 1`, if only that fits."""
    number, said = plain_number(value), words(value)
    same = [
        value in ("*", c) or folded(c) == folded(value) or plain_number(c) == number for c in cells
    ]
    ends = [bool(said) and words(cell)[-len(said) :] == said for cell in cells]
    return np.array(same if any(same) or sum(ends) != 1 else ends)


def rows_with(sheet: Sheet, at: int, wanted: Sequence[str], each: bool) -> Rows:
    """Which rows hold one of the `wanted` values in a column, where `*` stands for any.

    One of the values must occur, or `each` of them.
    """
    cells, codes = distinct(sheet.columns[at])
    values = [
        v.strip() for entry in wanted for v in ([entry] if entry in cells else entry.split(","))
    ]
    meant = {value: _meant(value, cells) for value in values}
    absent = [value for value, chosen in meant.items() if not chosen.any()]
    if absent and (each or len(absent) == len(meant)):
        cause = f"no row has '{absent[0]}' in column {sheet.name(at)}"
        raise InputError(sheet.origin, cause, suggest(absent[0], filter(None, cells)))
    return np.asarray(np.any(list(meant.values()), axis=0)[codes])


def choose_rows(sheet: Sheet, reading: Reading) -> Sheet:
    """The rows that the option `where` asks for."""
    total = len(sheet.lines)
    for name, wanted in by_column(reading.where).items():
        rows = rows_with(sheet, sheet.require(name, "--where"), wanted, each=True)
        sheet = sheet.part(range(len(sheet.columns)), rows)
        sheet.understood["rows"] = (
            f"{len(sheet.lines):,} of {total:,}, where {' and '.join(reading.where)}"
        )
    return sheet
