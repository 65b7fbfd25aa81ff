"""Which rows are titles, which give names and units, and where the values begin."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, pairwise, zip_longest
from typing import TypeAlias

from plant.data.across import times_across
from plant.data.dates import HOUR_RANGE
from plant.data.sheet import (
    NUMERIC,
    Heading,
    Sheet,
    are_units,
    bare,
    looks_like_time,
    split_heading,
)
from plant.errors import InputError

Row: TypeAlias = Sequence[str]

_NEAR = 20  # rows, within which a header and its values show each other
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # and not an error such as #DIV/0!
_FORMAT = re.compile(r"\d+[a-z]")
_NO_VALUE = re.compile(
    r"(?i)\W*(n/?a|nan|inf|#.*|null|none|bad|error|fail\w*|no data|off)?\W*"
    r"|.*\b(bad|fail\w*|timeout)\b.*"
)


def stated_rows(origin: str, lines: Sequence[int], starts: Sequence[int]) -> list[int] | None:
    """The positions of the rows on those `lines`, where 0 says that there is no header."""
    if not lines:
        return None
    if max(lines) >= max(starts, default=0):
        cause = f"no values follow line {max(lines)}, which --header-lines names"
        raise InputError(origin, cause, "Give the lines of the names and units, counted from 1.")
    return sorted({bisect_right(starts, line) - 1 for line in lines if line})


def _kind(cell: str) -> str:
    if looks_like_time(cell) or re.match(HOUR_RANGE, cell):
        return "time"
    return "number" if NUMERIC.fullmatch(cell) else "word" if cell else ""


def _usual_kinds(rows: Sequence[Row]) -> dict[int, str]:
    """The columns that mostly hold times or numbers, with which of the two."""
    columns = zip_longest(*(row for row in rows[:_NEAR] if any(row)), fillvalue="")
    counts = [Counter(filter(None, map(_kind, cells))) for cells in columns]
    kinds = [max(("time", "number", "word"), key=c.__getitem__) if c else "word" for c in counts]
    return {i: kind for i, kind in enumerate(kinds) if kind != "word"}


def _kinds_over(row: Row, usual: dict[int, str]) -> dict[int, str]:
    return {i: _kind(row[i]) if i < len(row) else "" for i in usual}


def _names(row: Row, usual: dict[int, str]) -> bool:
    """Whether a row has words where the rows below have times and numbers."""
    own = _kinds_over(row, usual)
    leading = [i for i in usual if usual[i] == "time"] or list(usual)[:1]
    named = sum(kind == "word" for kind in own.values())
    unnamed = sum(not own[i] for i in leading)
    return all(own[i] in ("word", "") for i in leading) and 2 * named > len(usual) - unnamed > 0


def _fits(row: Row, usual: dict[int, str]) -> bool:
    own = _kinds_over(row, usual)
    odd = [i for i in usual if own[i] != usual[i] and (usual[i] == "time" or own[i])]
    return "number" in own.values() and all(own[i] and _NO_VALUE.fullmatch(row[i]) for i in odd)


def _holds_data(cells: Row) -> bool:
    filled = [cell for cell in cells if cell]
    times = sum(_kind(cell) == "time" for cell in filled)
    values = sum(bool(NUMERIC.fullmatch(cell)) for cell in filled)
    # A first row with a bad value must be counted as that, not taken for the header.
    timed = times and (values or looks_like_time(filled[0]))
    counted = filled and NUMERIC.fullmatch(filled[0]) and (values > 1 or not are_units(filled[1:]))
    return bool(len(filled) >= 2 and (timed or counted or 2 * values > len(filled)))


def _dated_heading(rows: Sequence[Row], at: int, named: bool) -> bool:
    """Whether a row that starts with a date has units or names, and not a first bad value."""
    cells = [cell for cell in rows[at] if cell and not looks_like_time(cell)]
    usual = _usual_kinds(rows[at + 1 :])
    over = [rows[at][i] for i, kind in _kinds_over(rows[at], usual).items() if kind == "word"]
    if not over or any(map(NUMERIC.fullmatch, cells)) or all(map(_NO_VALUE.fullmatch, over)):
        return False
    later = {cell for row in rows[at + 1 :] for cell in row}
    new = len(set(over) - later) == len(over) and not any(map(_NO_VALUE.fullmatch, over))
    return are_units(over) or (new and (len(over) > 1 or not named))


def first_data_row(origin: str, rows: Sequence[Row], stated: Sequence[int] | None = None) -> int:
    """The position of the first row of values, below any titles and the `stated` header."""
    top = first = max(stated) + 1 if stated else 0
    while first < len(rows):
        if not _holds_data(rows[first]) or _COMMENT.match(rows[first][0]):
            first += 1
            continue
        usual = _usual_kinds(rows[first:])
        named = bool(stated) or any(
            _names(row, usual) and "number" not in _kinds_over(row, usual).values()
            for row in rows[:first]
        )
        if _dated_heading(rows, first, named):
            first += 1
        elif stated is None and (header := _header_below(rows, first, named)) is not None:
            first = header + 1
        else:
            # Rows that have a time and no value yet belong to the data.
            while first > top and _lacks_values(rows, first - 1, usual):
                first -= 1
            return first
    # In long form, the time and the value may be the only numbers among many words.
    for at in range(top, len(rows)):
        if sum(_kind(cell) == "number" for cell in rows[at]) >= 2:
            return at
    remedy = "Save it as a table with a header and one row per time."
    raise InputError(origin, "no rows of numbers were found", remedy)


def _lacks_values(rows: Sequence[Row], at: int, usual: dict[int, str]) -> bool:
    if sum(map(bool, rows[at])) == 1:
        return looks_like_time(rows[at][0])
    own, timed = _kinds_over(rows[at], usual), [i for i in usual if usual[i] == "time"]
    named = any(_names(row, usual) for row in rows[:at])
    dated = bool(timed) and all(own[i] == "time" for i in timed)
    return named and dated and not _dated_heading(rows, at, named)


def _header_below(rows: Sequence[Row], first: int, named: bool) -> int | None:
    """The header that shows a row with a date or number, such as `Exported;2024-03-31`, a title."""
    for at in range(first, min(first + _NEAR, len(rows) - 1)):
        if times_across(rows[at]) and not any(map(times_across, rows[at + 1 : at + 3])):
            return at
        if "word" not in map(_kind, rows[at]):
            continue
        usual = _usual_kinds(rows[at + 1 :])
        if len(usual) > 1 and (_names(rows[at], usual) or _dated_heading(rows, at, named)):
            # Under values that have a header already, it is that header on a new page.
            like_data = sum(_fits(row, usual) for row in rows[first:at])
            repeated = rows[at] in rows[:first]
            labelled = all(_kind(row[0]) == "word" for row in rows[first:at] if any(row))
            allowed = 0 if named else 2 if _names(rows[at], usual) else 1
            if not repeated and (labelled or like_data <= allowed):
                return at
    return None


def find_header(
    sheet: Sheet,
    above: Sequence[Row],
    lines: Sequence[int],
    values: Sequence[Row],
    stated: Sequence[int] | None = None,
) -> None:
    """Give a sheet its headings and titles from the rows `above` its `values`, on those `lines`."""
    width = len(sheet.columns)
    rows = {i: [*row, *[""] * width][:width] for i, row in enumerate(above) if any(row)}
    for i, row in rows.items():
        if not times_across(row) and any(map(looks_like_time, row)):
            rows[i] = ["" if looks_like_time(cell) else cell for cell in row]
    if stated is None:
        dated = [i for i in rows if above[i][0] and not rows[i][0]]
        names, units = _choose_rows(rows, above, dated, _usual_kinds(values))
    else:
        names, units = _sort_stated(rows, stated)
    used = sorted([*names, *([] if units is None else [units])])
    sheet.titles = [list(above[i]) for i in rows if i not in used]
    sheet.headings = _headings(
        [rows[i] for i in names] or [[""] * width],
        [""] * width if units is None else rows[units],
        whole=stated is not None,
    )
    if sheet.titles or len(used) > 1:
        where = f"line {', '.join(str(lines[i]) for i in used)}" if used else "none"
        left = f"; other lines above the values, left out: {len(sheet.titles)}"
        sheet.understood["header"] = where + left * bool(sheet.titles)


def _sort_stated(rows: dict[int, list[str]], stated: Sequence[int]) -> tuple[list[int], int | None]:
    """Of the stated rows, those with names and the one with units; rows of numbers are neither."""
    names = [i for i in stated if i in rows]
    below = [i for i in (*names[1:], max(stated, default=-2) + 1) if i in rows]
    units = next((i for i in below if are_units(rows[i])), None)
    words = [i for i in names[1:] if i != units and not any(map(NUMERIC.fullmatch, rows[i]))]
    return names[:1] + words, units


def _choose_rows(
    rows: dict[int, list[str]], above: Sequence[Row], dated: Sequence[int], usual: dict[int, str]
) -> tuple[list[int], int | None]:
    """The rows with names, upper one first, and the one with units."""
    wide = [i for i, row in rows.items() if 2 * sum(map(bool, row)) > len(row) or all(row[1:])]
    if not wide:
        return [], None
    after = dict(pairwise(rows))
    with_units = [i for i in wide if i in after and are_units(rows[after[i]])]
    with_units = [i for i in with_units if not are_units(rows[i])] or with_units
    # Under names and units may stand more, such as `Avg`, but not a name for every column.
    if with_units and not any(
        all(rows[i][c] for c in usual) and len(set(rows[i])) == len(rows[i]) and i not in dated
        for i in wide
        if i > after[with_units[-1]] + 1
    ):
        last = with_units[-1]
    else:
        # A row such as `15s, 20d, 14n` gives the columns' widths and types.
        naming = [
            i for i in wide if _names(rows[i], usual) and not all(map(_FORMAT.fullmatch, rows[i]))
        ]
        whole = [i for i in naming if "number" not in _kinds_over(rows[i], usual).values()]
        # A dated row under the names describes the columns, unless it is the one with the units.
        sure = [i for i in whole if i not in dated or any(split_heading(c).unit for c in rows[i])]
        last = (sure or whole or naming or wide)[-1]
        last = wide[-1] if times_across(rows[wide[-1]]) else last
    units = after[last] if last in with_units else None
    # Names of groups, such as tanks, stand right above and span the table.
    upper = rows.get(last - 1, [])
    groups = any(upper[1:]) and not any(map(NUMERIC.fullmatch, upper))
    spans = groups and (len(above[last - 1]) > 2 or len(upper) == 2)
    return [last - 1, last] if spans else [last], units


def _spread(row: Row) -> list[str]:
    """A merged cell holds its text in the first of its columns."""
    return list(accumulate(row, lambda left, cell: cell or left, initial=""))[1:]


def _headings(rows: Sequence[Row], units: Row, whole: bool) -> list[Heading]:
    """A name is the lowest in its column. Those above it are added if `whole`, or it needs them."""
    *upper, lowest = [[cell.lstrip("# ") for cell in row] for row in rows]
    upper = [_spread(row) for row in upper]
    own = [
        split_heading(name or next((row[i] for row in rows[::-1] if row[i]), ""), bare(units[i]))
        for i, name in enumerate(lowest)
    ]
    counts = Counter(heading.name for heading in own)
    for i, heading in enumerate(own):
        groups = [split_heading(row[i]) for row in upper if row[i]]
        if lowest[i] and groups and (counts[heading.name] > 1 or (whole and i > 0)):
            name = " ".join([*(group.name for group in groups), heading.name])
            own[i] = Heading(heading.stands, name, heading.unit or groups[-1].unit)
    return own
