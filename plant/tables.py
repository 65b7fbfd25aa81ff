"""Reading a text table as people and spreadsheets save it."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from plant.errors import InputError
from plant.files import read_text
from plant.maths import Array
from plant.quantities import convert

_NUMERIC = re.compile(r"[-+\u2212]?[\d.,][\d.,' \u00a0\u202f]*(?:[eE][-+]?\d+)?")
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_DATE = re.compile(r"\d{1,4}[-./]\d{1,2}[-./]\d{1,4}")
CLOCK = re.compile(r"(\d\d?):([0-5]\d)(?::00)?")
_NAME_AND_UNIT = re.compile(r"(.*?)\s*\[\s*(.*?)\s*\].*|(.*?)\s*\(\s*(.*?)\s*\)")
_UNIT_LIKE = re.compile(r"[\[(].*|.*/.*|d|days?|h|hours?|min|s|-")


@dataclass(frozen=True)
class Column:
    """A column's cells as text, under its name and unit; either may be empty."""

    name: str
    unit: str
    cells: Sequence[str]


@dataclass(frozen=True)
class TextTable:
    """The columns of a file, with the line on which each row stands."""

    path: Path
    columns: list[Column]
    lines: list[int]
    decimal: Literal[".", ","]

    def place(self, row: int, column: Column) -> str:
        """Where a cell is, for an error message."""
        number = next(i for i, other in enumerate(self.columns, start=1) if other is column)
        return f"{self.path}, line {self.lines[row]}, column {column.name or number}"

    def numbers(self, column: Column) -> Array:
        """The cells as finite numbers."""
        try:
            values = np.array(column.cells, dtype=float) if self.decimal == "." else None
        except ValueError:
            values = None
        if values is None:
            values = np.array([self._number(cell) for cell in column.cells])
        for row in np.flatnonzero(~np.isfinite(values))[:1]:
            cell = column.cells[row]
            cause = f"'{cell}' is not a finite number" if cell else "the value is missing"
            raise InputError(self.place(row, column), cause, "Fill it in, or remove the row.")
        return values

    def in_unit(self, column: Column, unit: str, hint: str = "") -> Array:
        """The cells as numbers in `unit`, from the column's own unit if it names one."""
        numbers = self.numbers(column)
        try:
            return np.asarray(convert(numbers, column.unit or unit, unit))
        except ValueError as error:
            remedy = f"Give it in {unit}{hint} or another unit of that kind."
            raise InputError(f"{self.path}, column {column.name}", str(error), remedy) from None

    def is_numeric(self, column: Column) -> bool:
        """Whether a column holds any number that is not a date."""
        return any(_NUMERIC.fullmatch(cell) and not _DATE.match(cell) for cell in column.cells)

    def without_rows(self, column: Column, blanks: Sequence[str]) -> tuple["TextTable", Column]:
        """The table and `column`, less the rows in which that column is one of `blanks`."""
        keep = [cell not in blanks for cell in column.cells]
        columns = [replace(c, cells=list(compress(c.cells, keep))) for c in self.columns]
        table = replace(self, columns=columns, lines=list(compress(self.lines, keep)))
        return table, columns[self.columns.index(column)]

    def dates(self, column: Column) -> pd.DatetimeIndex | None:
        """The cells as dates, or None if the column does not start with one."""
        first = column.cells[0]
        if not _DATE.match(first):
            return None
        if re.match(r"\d{4}", first):
            spellings = [{"yearfirst": True}]
        else:
            spellings = [{"dayfirst": True}] + ([] if "." in first[:3] else [{"dayfirst": False}])
        readings = [_read_dates(column.cells, **spelling) for spelling in spellings]
        whole = [dates for dates in readings if not dates.hasnans]
        remedy = "Write dates as 2024-03-31 14:00."
        if not whole:
            row = max(int(np.argmax(dates.isna())) for dates in readings)
            raise InputError(self.place(row, column), f"'{column.cells[row]}' is no date", remedy)
        if not whole[0].equals(whole[-1]):
            cause = f"in '{first}' the day or the month may come first"
            raise InputError(self.place(0, column), cause, remedy)
        return whole[0]

    def _number(self, cell: str) -> float:
        text = re.sub(r"(?<=\d)[' \u00a0\u202f](?=\d{3})", "", cell).replace("\u2212", "-")
        thousands = "," if self.decimal == "." else "."
        if thousands in text and not _GROUPED[thousands].fullmatch(text):
            return np.nan
        try:
            return float(text.replace(thousands, "").replace(",", "."))
        except ValueError:
            return np.nan


def _read_dates(cells: Sequence[str], **order: bool) -> pd.DatetimeIndex:
    """Dates in one order of day, month and year; NaT for cells that do not fit it."""
    parts = pd.Series(cells).str.extract(r"^(\d+)[-./](\d+)[-./](\d+)[T, ]*(.*)$")
    year, month, day = (0, 1, 2) if order.get("yearfirst") else (2, 1, 0)
    if order.get("dayfirst") is False:
        month, day = day, month
    years = parts[year].where(parts[year].str.len() != 2, "20" + parts[year])
    iso = years + "-" + parts[month].str.zfill(2) + "-" + parts[day].str.zfill(2) + " " + parts[3]
    zoned = bool(re.search(r"Z$|[-+]\d\d:?\d\d$", str(parts[3][0])))
    dates = pd.to_datetime(iso.str.strip(), format="ISO8601", errors="coerce", utc=True)
    if dates.hasnans:
        late = parts[3].str.contains(r"[AP]M$", case=False, na=False)
        dates[late] = pd.to_datetime(iso[late], format="mixed", errors="coerce", utc=True)
    return pd.DatetimeIndex(dates if zoned else dates.dt.tz_localize(None))


def read_table(path: Path) -> TextTable:
    """Read a table, finding its separator, decimal mark, header and units."""
    lines = read_text(path, fallback="cp1252").split("\n")
    numbered = [(n, line) for n, line in enumerate(lines, start=1) if line.strip(' \t,;|"\x1a')]
    separator = _find_separator([line for _, line in numbered[-50:]])
    try:
        rows = [(n, _split(line, separator)) for n, line in numbered]
    except csv.Error as error:
        raise InputError(str(path), f"this is not a table ({error})", "Save it as CSV.") from None
    first = next((i for i, (_, cells) in enumerate(rows) if _holds_data(cells)), None)
    if first is None:
        remedy = "Save it as CSV with a header and one row per time."
        raise InputError(str(path), "no rows of numbers were found", remedy)
    data = [(n, cells) for n, cells in rows[first:] if not cells[0].startswith("#")]
    width = Counter(len(cells) for _, cells in data).most_common(1)[0][0]
    headings = [cells for _, cells in rows[:first] if 2 * sum(map(bool, cells)) > max(width, 2)]
    for number, cells in data:
        if len(cells) < width or any(cells[width:]):
            cells += [""] * (width - len(cells))
            if any(cells[width:]):
                cause = f"this row has {len(cells)} values where the others have {width}"
                raise InputError(f"{path}, line {number}", cause, "Correct or remove it.")
    names, units = _names_and_units(headings, width)
    cells_by_column = zip(*(cells for _, cells in data), strict=False)
    columns = [Column(*column) for column in zip(names, units, cells_by_column, strict=False)]
    columns = [column for column in columns if column.name or any(column.cells)]
    return TextTable(path, columns, [n for n, _ in data], _find_decimal(path, columns))


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return re.findall(r"\S+(?: [\[(][^\])]*[\])])?", line)
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _find_separator(sample: Sequence[str]) -> str:
    for separator in "\t;|,":
        if sum(separator in line.strip() for line in sample) > len(sample) / 2:
            return separator
    return " "


def _holds_data(cells: Sequence[str]) -> bool:
    values = sum(
        bool(_NUMERIC.fullmatch(cell) or _DATE.match(cell) or CLOCK.fullmatch(cell))
        for cell in cells
    )
    # A first row with one bad value must be refused for it, not taken for the header.
    timed = _DATE.match(cells[0]) or (len(cells) == 2 and _NUMERIC.fullmatch(cells[0]))
    filled = sum(map(bool, cells))
    return filled >= 2 and (bool(timed) or (values >= 2 and 2 * values > filled))


def _names_and_units(headings: Sequence[list[str]], width: int) -> tuple[list[str], list[str]]:
    names, units = [""] * width, [""] * width
    if headings:
        has_units = len(headings) > 1 and (
            2 * sum(bool(_UNIT_LIKE.fullmatch(cell)) for cell in headings[-1]) >= width
        )
        names = (headings[-2 if has_units else -1] + names)[:width]
        if has_units:
            units = ([re.sub(r"^[\[('-]+|[\])']+$", "", u) for u in headings[-1]] + units)[:width]
    for i, name in enumerate(names):
        names[i] = name.lstrip("# ")
        if match := _NAME_AND_UNIT.fullmatch(names[i]):
            names[i], units[i] = match[1] or match[3] or "", match[2] or match[4] or ""
    return names, units


def _find_decimal(path: Path, columns: Sequence[Column]) -> Literal[".", ","]:
    """A mark is the decimal one if some number has it where it cannot group thousands."""
    with_commas = [c for column in columns for c in column.cells if "," in c]
    with_commas = [cell for cell in with_commas if _NUMERIC.fullmatch(cell)]
    if not with_commas:
        return "."
    commas = sum(not _GROUPED[","].fullmatch(cell) for cell in with_commas)
    points = sum(
        bool("." in cell and _NUMERIC.fullmatch(cell) and not _GROUPED["."].fullmatch(cell))
        for column in columns
        for cell in column.cells
    )
    if not commas and not points:
        cause = f"in '{with_commas[0]}' the comma may be a decimal or a thousands mark"
        raise InputError(str(path), cause, "Save the numbers with decimal points and ungrouped.")
    return "," if commas > points else "."
