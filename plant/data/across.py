"""Tables whose time runs along the header, turned so that it runs down the rows."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from plant.data.dates import HOUR_RANGE
from plant.data.sheet import NUMERIC, Heading, Sheet, as_text, looks_like_time, share

# Market exports have two columns, such as 3A and 3B, for the hour that comes twice.
_HOUR = re.compile(r"(?i)(?:he?|hr|hour|hora|heure|stunde|ora|uur)?[ _]?(\d\d?)[ab]?")
_LEAST_TIMES, _LEAST_HOURS, _HOURS_OF_A_DAY = 3, 4, 23


def times_across(row: Sequence[str]) -> list[int]:
    """The columns that a header names by successive hours, times of day or dates, if it does."""
    timed = [i for i, cell in enumerate(row) if looks_like_time(cell) or re.match(HOUR_RANGE, cell)]
    if len({row[i] for i in timed}) >= _LEAST_TIMES and timed[-1] - timed[0] < len(timed):
        return (
            [] if any(NUMERIC.fullmatch(c) for i, c in enumerate(row) if i not in timed) else timed
        )
    hours = {i: int(match[1]) for i, cell in enumerate(row) if (match := _HOUR.fullmatch(cell))}
    counted = list(dict.fromkeys(hours.values()))
    successive = counted in (list(range(len(counted))), list(range(1, len(counted) + 1)))
    plain = all(row[i].isdigit() for i in hours)
    others = [cell for i, cell in enumerate(row) if i not in hours]
    if not successive or len(counted) < (_LEAST_HOURS if plain else _HOURS_OF_A_DAY) or 0 in hours:
        return []
    return [] if any(looks_like_time(c) or NUMERIC.fullmatch(c) for c in others) else list(hours)


def down_the_rows(sheet: Sheet) -> Sheet:
    """The sheet with one time in each row."""
    names = [heading.name for heading in sheet.headings]
    if not (across := times_across(names)):
        return sheet
    labels = [i for i in range(len(names)) if i not in across]
    dated = any(share(sheet.columns[i]) > 0.5 for i in labels)
    times, name = [names[i] for i in across], "time"
    if hours := [match[1] for time in times if (match := _HOUR.fullmatch(time))]:
        if len(hours) < _HOURS_OF_A_DAY and (dated or not share(sheet.columns[0], r"\D")):
            return sheet  # numbered tanks or lanes
        times, name = hours, "hour" if int(hours[0]) == 0 else "hour ending"
    elif dated and not all(re.match(rf"\d\d?:|{HOUR_RANGE}", time) for time in times):
        return sheet
    rows, places = np.divmod(np.arange(len(sheet.lines) * len(across)), len(across))
    values = pa.concat_arrays([as_text(sheet.columns[i]) for i in across])
    titles = [cell for row in sheet.titles for cell in row]
    units = {cell for cell in titles if re.fullmatch(r"[^\d\s/]+/\w{1,3}", cell)}
    headings = [Heading("", name), Heading("", "value", units.pop() if len(units) == 1 else "")]
    columns = [pa.array(times).take(places), values.take(places * len(sheet.lines) + rows)]
    sheet.understood["layout"] = f"time runs across, from {names[across[0]]} to {names[across[-1]]}"
    days = {cell for cell in titles if looks_like_time(cell) and ":" not in cell}
    if len(days) == 1 and not dated and (hours or re.match(rf"\d\d?:|{HOUR_RANGE}", times[0])):
        sheet.warnings.append(f"its date was taken from its title: {min(days)}.")
        headings.append(Heading("", "date"))
        columns.append(pa.array([min(days)] * len(rows)))
    for i in labels:
        texts = share(sheet.columns[i], r"[^\W\d]") > 0.5 and not share(sheet.columns[i])
        first = texts and not dated and all(h.name != "name" for h in headings)
        headings.append(Heading("", "name") if first and len(labels) == 1 else sheet.headings[i])
        columns.append(sheet.columns[i].take(rows))
    return replace(sheet, headings=headings, columns=columns, lines=sheet.lines[rows])
