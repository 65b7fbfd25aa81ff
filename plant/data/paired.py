"""Series that stand side by side, each with a column of times of its own."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa

from plant.data.dates import parse_dates
from plant.data.sheet import Sheet, as_text, by_value, share
from plant.data.time_parts import CLOCK, says_end
from plant.data.times import is_constant, is_dated, stated_columns, time_candidates
from plant.description.data_files import Reading, by_column


def split_by_time_columns(sheet: Sheet, reading: Reading) -> list[tuple[Sheet, Reading]]:
    """Where series stand side by side, each beside its own times: a sheet for each."""
    stated, width = stated_columns(sheet, reading.time_column), len(sheet.columns)
    names = [heading.name for heading in sheet.headings]
    leads = [i for i in stated or range(width) if is_dated(sheet.columns[i])]
    if not leads and (first := next(iter(stated or time_candidates(sheet)), None)) is not None:
        clocks = share(sheet.columns[first], CLOCK) > 0.5
        leads = [
            i
            for i in stated or range(width)
            if (names[i] == names[first] != "") or (clocks and share(sheet.columns[i], CLOCK) > 0.5)
        ]
    if len(leads) < 2:
        return [(sheet, reading)]
    if not stated:
        ends = says_end(names[leads[0]])
        leads = [i for i in leads if says_end(names[i]) == ends and not is_constant(sheet, i)]
    valued = [
        i
        for i, cells in enumerate(sheet.columns)
        if i not in leads and not share(cells) and share(as_text(cells[:500]), r"[<>\s-]*\d") > 0.3
    ]
    leads = sorted(leads)
    leads = leads[:1] + [b for a, b in pairwise(leads) if any(a < i < b for i in valued)]
    if len(leads) < 2 or (valued[0] > leads[0] and valued[-1] < leads[-1]):
        leads = leads[:-1]  # a last one with no values of its own, such as the date of the analysis
    if len(leads) < 2 or all(sheet.columns[i] == sheet.columns[leads[0]] for i in leads):
        return [(sheet, reading)]
    # Times stand to the left of their values, unless the last of them ends the row.
    cuts = leads[1:] if valued[-1] > leads[-1] else [i + 1 for i in leads[:-1]]
    blocks = [list(range(a, b)) for a, b in pairwise([0, *cuts, width])]
    said = "; ".join(
        f"{sheet.name(lead)} for {', '.join(sheet.name(i) for i in block if i in valued)}"
        for lead, block in zip(leads, blocks, strict=True)
    )
    if not stated:
        sheet.warnings.append(
            f"it has several columns of times ({said}). If one serves all, give --time-column."
        )
    order = reading.date_order or _common_order(sheet, leads)
    found = []
    for lead, block in zip(leads, blocks, strict=True):
        used = np.any([by_value(sheet.columns[i], bool) > 0 for i in block], axis=0)
        own = ",".join(str(block.index(i) + 1) for i in stated or [lead] if i in block)
        marks = tuple(
            f"{n}={good}"
            for n, i in enumerate(block, start=1)
            for name, goods in by_column(reading.quality).items()
            for good in goods
            if i == sheet.find(name) or name == names[i]
        )
        options = reading.model_copy(
            update={"time_column": own, "date_order": order, "quality": marks}
        )
        found.append((sheet.part(block, used), options))
    return found


def _common_order(sheet: Sheet, leads: Sequence[int]) -> str | None:
    """One column may show the order of day and month for all."""
    if not all(
        pa.types.is_string(sheet.columns[i].type) and is_dated(sheet.columns[i]) for i in leads
    ):
        return None
    rows = len(sheet.lines)
    cells = pa.concat_arrays([sheet.columns[i] for i in leads])
    return parse_dates(cells, None, lambda row: sheet.place(row % rows, leads[row // rows])).order
