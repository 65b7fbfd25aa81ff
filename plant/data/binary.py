"""Reading workbooks, Parquet files, pandas frames and MATLAB matrices into a `Sheet` of cells.

A workbook stores a date or a time as a serial number: the days since 30 December 1899.
"""

import datetime
import io
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plant.data.header import find_header, first_data_row, stated_rows
from plant.data.sheet import MOST_COLUMNS, Cells, Heading, Sheet, split_heading
from plant.errors import InputError, suggest
from plant.files.reading import read_bytes

# Limits that keep a file from filling the memory. They are our own choice.
MOST_UNPACKED_BYTES = 500_000_000
MOST_WORKBOOK_CELLS = 12_000_000
MOST_PARQUET_CELLS = 250_000_000
_HEAD_ROWS = 300  # among which the header is looked for; our own choice
_SERIAL_ZERO = datetime.datetime(1899, 12, 30)
_LONGEST_DURATION = 20_000  # days; we take a larger serial number for a date, after 1954


def read_workbook(path: Path, wanted: str | None) -> dict[str, list[list[Any]]]:
    """The cells of each sheet that is not empty, as a list of rows, by the sheet's name.

    If a name is `wanted`, only that sheet is read.
    """
    from python_calamine import CalamineWorkbook

    content = io.BytesIO(read_bytes(path))
    try:
        if zipfile.is_zipfile(content):
            _check_unpacked_size(path, zipfile.ZipFile(content))
        content.seek(0)
        book = CalamineWorkbook.from_filelike(content)
        names = [name for name in book.sheet_names if wanted in (None, name)]
        grids: dict[str, list[list[Any]]] = {}
        cell_count = 0
        for name in names:
            sheet = book.get_sheet_by_name(name, load_merged_cells=False)
            if not sheet.height:
                continue
            cell_count += sheet.total_height * sheet.total_width
            if cell_count > MOST_WORKBOOK_CELLS:
                cause = f"its sheets have more than {MOST_WORKBOOK_CELLS:,} cells"
                raise InputError(str(path), cause, "Name one with --sheet.")
            grids[name] = sheet.to_python(skip_empty_area=False)
    except InputError:
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        cause = f"this is no readable workbook ({error})"
        raise InputError(str(path), cause, "Save it again as xlsx, without a password.") from None
    if wanted and not names:
        raise InputError(
            str(path), f"there is no sheet '{wanted}'", suggest(wanted, book.sheet_names)
        )
    if not grids:
        remedy = "Save it as a table with a header and one row per time."
        raise InputError(str(path), "no rows of numbers were found", remedy)
    return grids


def from_grid(origin: str, name: str, grid: list[list[Any]], header_lines: Sequence[int]) -> Sheet:
    """Turn the rows `grid` of the workbook's sheet `name` into a `Sheet` of headings and text.

    `origin` names the sheet in messages. `header_lines` are the header's line numbers if the user
    gave them; otherwise the header is looked for.
    """
    # A number in the header is a column's name, so the "e0" that `_cell_text` adds is removed.
    head = [[_cell_text(cell).removesuffix("e0") for cell in row] for row in grid[:_HEAD_ROWS]]
    head_lines = range(1, len(head) + 1)
    stated = stated_rows(origin, header_lines, head_lines)
    first = first_data_row(origin, head, stated)
    columns = [_column_text(cells) for cells in zip(*grid[first:], strict=True)]
    sheet = Sheet(origin, [], columns, np.arange(first, len(grid)) + 1, {"sheet": name})
    find_header(sheet, head[:first], head_lines, head[first:], stated)
    return sheet


def _too_large(rows: int, width: int, most_cells: int) -> str:
    """The cause, for an error message, of refusing a table of that size."""
    limits = f"{most_cells:,} cells and {MOST_COLUMNS} columns"
    return f"it spans {rows:,} rows by {width:,} columns, and the limits are {limits}"


def _column_text(cells: Sequence[Any]) -> Cells:
    """The cells of a workbook's column as an Arrow array of text."""
    if datetime.time in set(map(type, cells)):
        # A workbook stores 24:00 as the day number 1, which is read as 1 January 1900. Among times
        # of day, such a date is turned back into a duration.
        cells = [
            pd.Timestamp(cell) - pd.Timestamp("1899-12-31")
            if isinstance(cell, datetime.date) and cell.year <= 1900
            else cell
            for cell in cells
        ]
    return pa.array(map(_cell_text, cells), pa.string())


def _cell_text(cell: object) -> str:
    """A workbook's cell of any type as text, so that it can be parsed like a cell of a CSV file."""
    if isinstance(cell, datetime.time):  # it becomes the duration since midnight
        cell = datetime.datetime.combine(_SERIAL_ZERO, cell) - _SERIAL_ZERO
    if isinstance(cell, datetime.timedelta) and cell.days > _LONGEST_DURATION:
        cell = _SERIAL_ZERO + cell  # a date that the workbook shows as [h]:mm
    if isinstance(cell, float):
        # "e0" is added, so that 1.234 cannot be read as 1234 in a column whose text cells have
        # decimal commas.
        text = repr(cell).removesuffix(".0")
        return f"{text}e0" if "." in text and "e" not in text else text
    # Rounded to the second, since a workbook's round-off can turn 12:00 into 11:59:59.999.
    if isinstance(cell, datetime.datetime):
        return str((cell + datetime.timedelta(seconds=0.5)).replace(microsecond=0))
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(int(cell) if isinstance(cell, bool) else cell).strip()


def _check_unpacked_size(path: Path, archive: zipfile.ZipFile) -> None:
    """Refuse an archive that is no xlsx workbook, or that would be too large once it is read.

    A sheet is read as a full rectangle, so one far-off cell in a tiny file can fill the memory.
    """
    remedy = "Export the rows that are needed as CSV or Parquet."
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError(str(path), "this archive is no xlsx workbook", remedy)
    size = sum(member.file_size for member in archive.infolist())
    if size > MOST_UNPACKED_BYTES:
        cause = (
            f"it unpacks to {size / 1e6:,.0f} MB, and the limit is {MOST_UNPACKED_BYTES / 1e6:.0f}"
        )
        raise InputError(str(path), cause, remedy)
    for member in archive.namelist():
        if member.endswith(".xml") and "sheet" in member:
            rows, width = _sheet_extent(archive.read(member))
            if rows * width > MOST_WORKBOOK_CELLS or width > MOST_COLUMNS:
                raise InputError(str(path), _too_large(rows, width, MOST_WORKBOOK_CELLS), remedy)


def _sheet_extent(xml: bytes) -> tuple[int, int]:
    """The numbers of the last row and column that are filled in the XML of a workbook's sheet.

    Both come from cell references such as r="AB12", so that a huge sheet can be refused unread.
    """
    column_names = set(re.findall(rb"\sr=[\"']([A-Z]+)\d+[\"'][^>/]*>", xml))
    row_numbers = set(re.findall(rb"\sr=[\"'][A-Z]+(\d+)[\"'][^>/]*>", xml))
    last_name = max(column_names, key=lambda name: (len(name), name), default=b"")
    last_column = 0
    for letter in last_name:  # A is 1, Z is 26 and AA is 27
        last_column = 26 * last_column + letter - ord("A") + 1
    return max(map(int, row_numbers), default=0), last_column


def read_parquet(path: Path) -> Sheet:
    """Read a Parquet file, whose numbers and times keep their types."""
    import pyarrow.parquet

    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            rows, width = file.metadata.num_rows, file.metadata.num_columns
            if rows * width > MOST_PARQUET_CELLS or width > MOST_COLUMNS:
                cause = _too_large(rows, width, MOST_PARQUET_CELLS)
                raise InputError(str(path), cause, "Keep the period and columns that are needed.")
            return _from_arrow(str(path), file.read())
    except (pa.ArrowException, OSError) as error:
        cause = f"this is no readable Parquet file ({str(error)[:120]})"
        raise InputError(str(path), cause, "Export it again.") from None


def from_frame(frame: pd.DataFrame) -> Sheet:
    """A pandas frame as a sheet. Its index becomes the first column, unless it only counts rows."""
    if not isinstance(frame.index, pd.RangeIndex):
        frame = frame.rename_axis(str(frame.index.name or "day")).reset_index(allow_duplicates=True)
    # A column of Python objects may mix types, which Arrow does not allow.
    columns = [
        pa.array(column.astype(str) if column.dtype == object else column)
        for _, column in frame.items()
    ]
    return _from_arrow("frame", pa.table(columns, list(map(str, frame.columns))))


def _from_arrow(origin: str, table: Any) -> Sheet:
    """An Arrow table as a sheet whose columns hold floats, time stamps or trimmed text.

    Durations become days. Nested and binary columns are left out.
    """
    if not len(table):
        raise InputError(origin, "no rows of numbers were found", "Give one row per time.")
    headings, columns = [], []
    for name, column in zip(table.column_names, table.columns, strict=True):
        kind = column.type
        if pa.types.is_nested(kind) or pa.types.is_binary(kind):
            continue
        if (
            pa.types.is_integer(kind)
            or pa.types.is_floating(kind)
            or pa.types.is_boolean(kind)
            or pa.types.is_decimal(kind)
        ):
            column = column.cast(pa.float64(), safe=False)
        elif pa.types.is_duration(kind):
            name = f"{name} [d]"
            column = pa.chunked_array([column.to_numpy() / np.timedelta64(1, "D")])
        elif not pa.types.is_timestamp(kind):
            column = pc.utf8_trim_whitespace(column.cast(pa.string()).fill_null(""))
        if name.startswith("__index_level"):  # what pandas calls an index without a name
            name = ""
        headings.append(split_heading(name))
        columns.append(column.combine_chunks())
    return Sheet(origin, headings, columns, np.arange(len(table)) + 1)


def read_matlab(path: Path) -> Sheet:
    """Read a MAT file that holds one matrix."""
    from scipy.io import loadmat

    remedy = "Save one matrix in a benchmark layout with `save -v7`, or export CSV."
    content: Any = io.BytesIO(read_bytes(path))
    try:
        variables = loadmat(content)
    except Exception as error:  # a damaged file can raise nearly anything
        raise InputError(str(path), f"this is no readable MAT file ({error})", remedy) from None
    matrices = [
        value.astype(float)
        for value in variables.values()
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.size > 1
    ]
    if len(matrices) != 1 or matrices[0].ndim != 2:
        raise InputError(str(path), f"it holds {len(matrices)} matrices, not one", remedy)
    (matrix,) = matrices
    columns = [pa.array(column) for column in matrix.T]
    return Sheet(str(path), [Heading("", "")] * len(columns), columns, np.arange(len(matrix)) + 1)
