"""Text files: their encoding, separator and rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from plant.data.header import find_header, first_data_row, stated_rows
from plant.data.sheet import MOST_COLUMNS, Sheet, looks_like_time
from plant.errors import InputError
from plant.files.reading import marked_encoding, read_bytes

CAVEAT = "# Caveat: "
"""Starts a line above the header that is repeated as a warning whenever the file is read."""

_SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "blanks"}
_HEAD_BYTES = 1 << 20
_HEAD_LINES = 300
_LINES_IN_A_CELL = 6
_DECLARATION = re.compile(r"\s*(double|float) +\w+\(\d+, *\d+\)")  # of a Modelica table
_CODE_PAGES = [
    "cp1250",
    "cp1251",
    "cp1252",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp932",
    "gb18030",
    "cp949",
]


def read_text_sheet(path: Path, encoding: str | None, header_lines: Sequence[int] = ()) -> Sheet:
    """Read a file with one row a line."""
    content, encoding, guessed = _as_utf8(path, read_bytes(path), encoding)
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    lines = content[:_HEAD_BYTES].decode(errors="ignore").split("\n")[:_HEAD_LINES]
    lines, starts = _whole_rows(lines)
    separator = _find_separator(lines)
    try:
        rows = [_split(line, separator) for line in lines]
    except csv.Error as error:
        raise InputError(str(path), f"this is not a table ({error})", "Save it as CSV.") from None
    stated = stated_rows(str(path), header_lines, starts[:-1])
    first = first_data_row(str(path), rows, stated)
    width = Counter(len(row) for row in rows[first:] if any(row)).most_common(1)[0][0]
    above = [_header_cells(line, separator, rows[first], width) for line in lines[:first]]
    last = max(stated or [i for i, row in enumerate(above) if any(row)], default=None)
    if last is not None and separator != " ":
        # Rows may end early where their last values are missing.
        named = len(np.trim_zeros([bool(cell) for cell in above[last]], "b"))
        width = max(width, named if any(len(row) == named for row in rows[first:]) else 0)
        if len(above[last]) == width - 1 and rows[first][-1]:
            above[last] = ["", *above[last]]  # R writes no heading over its row names
    if width > MOST_COLUMNS:
        raise InputError(str(path), f"it has {width} columns", f"Keep at most {MOST_COLUMNS}.")
    body = memoryview(content)[sum(len(line.encode()) + 1 for line in lines[:first]) :]
    if separator == " ":
        text = re.sub(rb"(?m)^[ \t]+|[ \t]+$", b"", body)
        body = memoryview(re.sub(rb"(?<=\d)(\s?[AP]M\b)|[ \t]+", lambda m: m[1] or b"\t", text))
    delimiter = "\t" if separator == " " else separator
    columns, numbers = _parse(path, body, delimiter, width, starts[first] - 1)
    understood = {"encoding": encoding, "separator": _SEPARATORS[separator]}
    sheet = Sheet(str(path), [], columns, numbers, understood)
    find_header(sheet, above, starts, rows[first:], stated)
    sheet.warnings += [x.removeprefix(CAVEAT) for x in lines[:first] if x.startswith(CAVEAT)]
    if guessed and re.search(r"[^\x00-\x7f°²³µ€]", "".join(lines[: first + 20])):
        sheet.warnings.append(f"it was read as {encoding}; if names look wrong, give --encoding.")
    return sheet


def _whole_rows(lines: Sequence[str]) -> tuple[list[str], list[int]]:
    """Lines, joined where a quoted cell holds a line break, and the number of each one's first."""

    def is_open(text: str) -> bool:
        return text.count('"') % 2 == 1 and bool(re.search(r'(^|[\t;|, ])"([^"]|"")*\Z', text))

    rows, starts = [], [1]
    while (at := starts[-1] - 1) < len(lines):
        end = at + 1
        while is_open("\n".join(lines[at:end])):
            closing = (i for i, x in enumerate(lines[end : end + _LINES_IN_A_CELL]) if '"' in x)
            if (further := next(closing, None)) is None:
                end = at + 1
                break
            end += further + 1
        rows.append("\n".join(lines[at:end]))
        starts.append(end + 1)
    return rows, starts


def _header_cells(line: str, separator: str, values: Sequence[str], width: int) -> list[str]:
    """The cells of a line above the first row of `values`; one cell if it is plainly a title."""
    if declared := _DECLARATION.match(line):
        line = line[declared.end() :].strip()
    if line.lstrip().startswith(("#", "%", "//")):
        for other in _SEPARATORS:
            if len(cells := _split(line.lstrip("#%/ "), other)) == width:
                return [cell.strip('"') for cell in cells]
    if separator != " ":
        return _split(line, separator)
    # Blanks also stand between words, so only their count tells names from a sentence.
    line = line.lstrip("#%/ ")
    clock = len(values) > 1 and looks_like_time(values[0]) and looks_like_time(values[1])
    for cells in (_split(line, " "), re.split(r"\s{2,}|\t", line.strip())):
        if len(cells) == width - 1 and (clock or len(cells) > 1):
            cells.insert(int(clock), "")
        if len(cells) == width:
            return [cell.strip('"') for cell in cells]
    return [line.strip()]


def _as_utf8(path: Path, content: bytes, given: str | None) -> tuple[bytes, str, bool]:
    encoding = given or marked_encoding(content)
    if encoding is None and content.isascii() and b"\0" not in content:
        return content, "utf-8", False
    for candidate in (encoding,) if encoding else ("utf-8", None):
        name = candidate or _code_page(content)
        try:
            text = content.decode(name)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.removeprefix("\ufeff").encode(), name, candidate is None
    remedy = "Name its encoding with --encoding, or save it as CSV in UTF-8, xlsx or Parquet."
    raise InputError(str(path), "this is not text in a known encoding", remedy)


def _code_page(content: bytes) -> str:
    """Lone signs and accents fit every code page, and then the most common one is the best bet."""
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content[:_HEAD_BYTES]):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[^\n;,\t]*[\x80-\xff][^\n;,\t]*", content[:20_000]))
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _find_separator(lines: Sequence[str]) -> str:
    if declared := re.fullmatch(r'"?sep=([\t;|,])"?', lines[0]):  # Excel's own hint
        return declared[1]
    rows = [x for x in lines if x.strip() and not (x.startswith("#") or _DECLARATION.match(x))]
    bare = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in rows]
    sample = bare[-50:]
    # A bar is also found within names, such as BZN|FR, and then a whole row does without one.
    within = any("|" not in x and x.count(",") == sample[-1].count(",") > 1 for x in bare)
    for separator in "\t;," if within else "\t;|,":
        if 2 * sum(separator in line.rstrip("\t") for line in sample) > len(sample):
            # Commas within numbers that blanks keep apart are decimal ones.
            spaced = all(re.search(r"\d,\d+ +[-\d]+,\d", line) for line in sample[-3:])
            return " " if separator == "," and spaced else separator
    return " "


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return re.findall(r'"[^"]*"|\S+(?: [\[(][^\])]*[\])]| [AP]M\b)?', line)
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _parse(
    path: Path, body: memoryview, separator: str, width: int, skipped: int
) -> tuple[list[Any], Any]:
    """The trimmed cells by column, and the line of each row."""
    names, ragged = [str(i) for i in range(width)], {}

    def note(row: Any) -> str:
        ragged[row.number] = row.text
        return "skip"

    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)) if len(body) else io.BytesIO(b"\n"),
            # One thread, or a ragged row does not know its number.
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
            pyarrow.csv.ParseOptions(
                delimiter=separator,
                ignore_empty_lines=False,
                newlines_in_values=True,
                invalid_row_handler=note,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid as error:
        cause = f"this is not a table ({str(error)[:120]})"
        raise InputError(
            str(path), cause, "Look for a quotation mark that is not closed."
        ) from None
    numbers = np.delete(
        np.arange(len(table) + len(ragged)) + 1, np.array(list(ragged), dtype=int) - 1
    )
    mended = {}
    for number, text in ragged.items():
        cells = _split(text.replace("\n", " "), separator)
        if "\n" in text and text.count('"') % 2:
            place = f"{path}, line {number + skipped}"
            raise InputError(place, "a quotation mark is not closed", "Close or remove it.")
        if any(cells[width:]) and not text.startswith("#"):
            cause = f"this row has {len(cells)} values where the others have {width}"
            raise InputError(f"{path}, line {number + skipped}", cause, "Correct or remove it.")
        mended[number] = [*cells, *[""] * width][:width]
    if mended:
        table = pa.concat_tables([table, pa.table(list(zip(*mended.values(), strict=True)), names)])
        numbers = np.concatenate([numbers, list(mended)])
        table, numbers = table.take(numbers.argsort()), np.sort(numbers)
    columns = []
    while table.num_columns:  # one at a time, so that two copies of all never exist
        columns.append(pc.utf8_trim(table.column(0), ' \t"\u00a0\x1a').combine_chunks())
        table = table.remove_column(0)
    return columns, numbers + skipped
