"""Cells as numbers: decimal and thousands marks, status words, limits and sentinels."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plant.data.sheet import FROM_FULL_WIDTH, Cells, Rows, Sheet
from plant.errors import InputError
from plant.maths import Array
from plant.quantities import is_unit

_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_PARTS = (
    r"^'?(?P<limit>[<>≤≥]?)=? ?"
    r"(?P<number>[-+\x{2212}]?[.,]?\d(?:[\d.,'\x{2019} \x{a0}\x{202f}]*\d)?[.,]?"
    r"(?:[eE][-+]?\d+)?) ?(?P<unit>[^\d.,:/ -].*)?$"
)
_SENTINELS = (
    -999,
    -999.9,
    -999.99,
    -9999,
    -9999.9,
    -99999,
    -32768,
    999,
    999.9,
    9999,
    99999,
    32767,
    65535,
)
UNDER, OVER = "under a limit, taken as half of it", "over a limit, taken as that"
_ABSURD = 1e20
_EXAMPLES = 3


def _grouped(mark: str) -> str:
    other = "," if mark == "." else r"\."
    return rf"^[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+({other}\d*)?$"


@dataclass
class Numbers:
    """A column's values, NaN where it has none, and a count of each thing done to get them.

    `halved` are the rows whose value was under a limit.
    """

    values: Array
    unit: str = ""
    changed: Counter[str] = field(default_factory=Counter)
    halved: Rows = field(default_factory=lambda: np.empty(0, dtype=int))


def _count(cells: Cells, pattern: str) -> int:
    return int(pc.sum(pc.match_substring_regex(cells, pattern)).as_py() or 0)


def _without_money(cells: Cells) -> Cells:
    """Less the sign that a spreadsheet's currency format puts before or after a number."""
    return pc.replace_substring_regex(cells, r"^(-?)[€$£][ \x{a0}]?|[ \x{a0}]?[€$£]$", r"\1")


def _votes(cells: Cells) -> tuple[int, int, Cells]:
    """How many numbers prove a decimal point, how many a comma, and those that prove nothing."""
    cells = _without_money(cells[:: 1 + len(cells) // 20_000])
    cells = cells.filter(
        pc.match_substring_regex(cells, r"^[<>]? ?[-+]?\d*[.,][\d.,]*\d([eE][-+]?\d+)?$")
    )
    cells = pc.utf8_ltrim(cells, "<> ")
    open_ = pc.match_substring_regex(cells, r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$")
    sure = cells.filter(pc.invert(open_))
    points = _count(sure, r"^[^.]*\.[^.,]*$") + _count(sure, r"^[-+]?\d+(,\d{3}){2,}$")
    commas = _count(sure, r"^[^,]*,[^.,]*$") + _count(sure, r"^[-+]?\d+(\.\d{3}){2,}$")
    return points, commas, cells.filter(open_)


def find_decimal(sheet: Sheet, columns: Sequence[int]) -> str:
    """A mark is the decimal one if numbers have it where it cannot group thousands."""
    votes = [_votes(sheet.columns[i]) for i in columns if pa.types.is_string(sheet.columns[i].type)]
    points, commas = sum(v[0] for v in votes), sum(v[1] for v in votes)
    if not points and not commas:
        # Among semicolons, or as text in a workbook, a point may be a European thousands mark.
        european = sheet.understood.get("separator") == "semicolon" or "sheet" in sheet.understood
        marks = "[,.]" if european else ","
        for _, _, unsure in votes:
            for cell in unsure.filter(pc.match_substring_regex(unsure, marks))[:1]:
                cause = f"the mark in '{cell}' may be a decimal or a thousands mark"
                raise InputError(
                    sheet.origin, cause, "Name the decimal one: --decimal . or --decimal ,"
                )
    return "," if commas > points else "."


def parse_numbers(
    cells: Cells, decimal: str, missing: Sequence[float] = (), usual: bool = True
) -> Numbers:
    """`missing` are values that stand for none, besides the `usual` sentinels."""
    found = Numbers(np.empty(0))
    if pa.types.is_string(cells.type):
        found.values = _from_text(cells, decimal, found)
    else:
        found.values = np.array(cells.to_numpy(zero_copy_only=False), dtype=float)
    values = found.values
    absent = np.isin(values, missing) | (abs(values) > _ABSURD)
    if (
        usual
        and (suspect := np.isin(values, _SENTINELS)).any()
        and len(rest := values[~suspect & ~absent & ~np.isnan(values)])
    ):
        # 999 is a sentinel among values of 2, and a flow among values of 900.
        low, high = rest.min(), rest.max()
        reach = 2 * max(high - low, abs(high))
        absent |= suspect & ((values < (0 if low >= 0 else low - reach)) | (values > high + reach))
    for value, count in zip(*np.unique(values[absent], return_counts=True), strict=True):
        found.changed[f"taken as missing for being {value:g}"] += int(count)
    values[absent] = np.nan
    return found


def _floats(cells: Cells, valid: Cells) -> Array:
    return np.array(
        pc.if_else(valid, cells, None).cast(pa.float64()).to_numpy(zero_copy_only=False)
    )


def _from_text(cells: Cells, decimal: str, found: Numbers) -> Array:
    # Nearly all cells are plain, and only the others go the slow way.
    simple = (
        cells
        if decimal == "."
        else pc.replace_substring(pc.replace_substring(cells, ".", "_"), ",", ".")
    )
    plain = pc.match_substring_regex(simple, _PLAIN)
    values = _floats(simple, plain)
    odd = np.flatnonzero(pc.and_not(pc.not_equal(cells, ""), plain).to_numpy(zero_copy_only=False))
    if not len(odd):
        return values
    rest = cells.take(odd)
    if _count(rest, r"[\x{ff01}-\x{ff5e}]"):
        rest = pa.array([cell.translate(FROM_FULL_WIDTH) for cell in rest.to_pylist()])
    parts = pc.extract_regex(_without_money(rest), _PARTS)
    limit, number, unit = (
        pc.struct_field(parts, name).fill_null("") for name in ("limit", "number", "unit")
    )
    number = pc.replace_substring(number, "\u2212", "-")
    number = pc.replace_substring_regex(number, r"['\x{2019} \x{a0}\x{202f}](\d{3})", r"\1")
    thousands = "," if decimal == "." else "."
    ungrouped = pc.replace_substring(number, thousands, "")
    number = pc.if_else(pc.match_substring_regex(number, _grouped(thousands)), ungrouped, number)
    number = pc.replace_substring(number, ",", ".")
    units = [text for text in pc.unique(unit).to_pylist() if text]
    # A unit in the cells counts if there is just one; "3.2 bad" stays a status word.
    found.unit = units[0] if len(units) == 1 and is_unit(units[0]) else ""
    valid = pc.and_(
        pc.match_substring_regex(number, _PLAIN), pc.is_in(unit, pa.array(["", found.unit]))
    )
    parsed = _floats(number, valid)
    for signs, factor, words in (
        ("<≤", 0.5, UNDER),
        (">≥", 1, OVER),
    ):
        censored = pc.and_(pc.is_in(limit, pa.array(list(signs))), valid).to_numpy(
            zero_copy_only=False
        )
        parsed[censored] *= factor
        found.halved = odd[censored] if factor < 1 else found.halved
        found.changed[words] += int(censored.sum())
    if len(words := rest.filter(pc.invert(valid))):
        shown = ", ".join(
            repr(word[:20]) for word in pc.unique(words[:1000])[:_EXAMPLES].to_pylist()
        )
        found.changed[f"taken as missing for being no number ({shown})"] += len(words)
    values[odd] = parsed
    found.changed = +found.changed
    return values
