"""Which clock a file's times are on: what its cells, its header and the user say, in that order."""

import re
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from plant.data.sheet import Rows, Sheet, by_value, distinct
from plant.data.times import Times
from plant.data.zones import (
    Zone,
    fixed,
    hours_east,
    infer_zone,
    localise,
    winter_offset,
    zone_named,
)
from plant.description.data_files import Reading
from plant.errors import InputError

_ABOUT_THE_CLOCK = re.compile(
    r"(?i)time ?zone|zeitzone|tijdzone|fuseau|zona horaria|\b(times|timestamps|hours|zeiten)\b"
    r"|\b(time|zeit|dates?) (is |are )?in\b"
)


def find_zone(sheet: Sheet, times: Times) -> Zone | None:
    """The zone that the headings of the time name, or else a title about the clock."""
    for heading in (sheet.headings[i] for i in times.columns):
        if named := zone_named(f"{heading.stands} {heading.unit}"):
            return named
    for title in (" ".join(row).strip() for row in sheet.titles):
        if (about := _ABOUT_THE_CLOCK.search(title)) and (
            named := zone_named(title[about.start() :])
        ):
            sheet.warnings.append(f"its zone was taken from its title: {named.zone}.")
            return named
    return None


def on_true_clock(
    sheet: Sheet,
    times: Times,
    reading: Reading,
    dates: pd.DatetimeIndex,
    rows: Rows,
    filled: Rows,
    tags: Rows | None,
) -> tuple[pd.DatetimeIndex, tzinfo | None]:
    """The `dates` of those `rows` in their zone, and that zone unless it is a guess.

    Times that name their own zone keep their instant, and are shown in the user's.
    """
    given = ZoneInfo(reading.timezone) if reading.timezone else None
    if dates.tz is not None:
        return dates.tz_convert(given or dates.tz), given or dates.tz
    labels = [] if times.labels is None else list(filter(None, distinct(times.labels)[0]))
    for unknown in [label for label in labels if np.isnan(hours_east(label))][:1]:
        if not given:
            sheet.warnings.append(f"the zone '{unknown}' is not known; name it with --timezone.")
    east = by_value(times.labels, hours_east)[rows] if labels else np.full(len(rows), np.nan)
    labelled, named = ~np.isnan(east), find_zone(sheet, times)
    if labelled.any():
        exact = (dates - pd.to_timedelta(np.nan_to_num(east), unit="h")).tz_localize("UTC")
        # Some exports label only the hours around a change of the clocks.
        own = named or zone_named(" ".join(labels))
        zone = own.zone if own else given or fixed(east[labelled][0])
        if labelled.all():
            fits = (exact.tz_convert(zone).tz_localize(None) == dates).all()
            zone = given or (zone if fits else fixed(east[0]))
            return exact.tz_convert(zone), zone
        if not (own or given) and len(set(east[labelled])) > 1:
            cause = "this time has no offset from UTC, though others have"
            place = sheet.place(int(rows[~labelled][0]), times.columns[0])
            raise InputError(place, cause, "Name the zone with --timezone.")
        true = localise(dates, zone, tags).where(~labelled, exact.tz_convert(zone))
    else:
        chosen = _choose(sheet, named, given, dates[filled], None if tags is None else tags[filled])
        if chosen is None:
            guess = infer_zone(dates[filled], None if tags is None else tags[filled])
            if guess:
                sheet.warnings.append(
                    f"its clock changes like that of {guess}, and was read so. "
                    "--timezone names the zone."
                )
            return localise(dates, guess, tags) if guess else dates, None
        zone, true = chosen, localise(dates, chosen, tags)
    for row in rows[np.asarray(true.isna()) & filled][:1]:
        cause = f"this time did not exist in {zone}, where the clocks skipped it"
        remedy = "For a clock without summer time, give a fixed --timezone, such as Etc/GMT-1."
        raise InputError(sheet.place(row, times.columns[0]), cause, remedy)
    if given and str(given) != str(zone):
        sheet.understood["clock in the file"] = f"{zone}, converted"
    return true.tz_convert(given or zone), given or zone


def _choose(
    sheet: Sheet,
    named: Zone | None,
    given: tzinfo | None,
    wall: pd.DatetimeIndex,
    tags: Rows | None,
) -> tzinfo | None:
    """The zone of times without labels, between the one `named` in the file and the one `given`."""
    if named is None:
        return given
    zone, winter = named.zone, winter_offset(named.zone)
    if not isinstance(zone, ZoneInfo):
        if like := infer_zone(wall, tags):
            sheet.warnings.append(
                f"it was read in {zone}, as it says, but its clock changes like that of {like}."
            )
        return zone
    # `CET` is written both for a clock with summer time and for one without.
    if given and winter_offset(given) == winter:
        if not named.sure or localise(wall, zone, tags).hasnans:
            return given
    elif not named.sure:
        true = localise(wall, zone, tags)
        if true.hasnans:
            return fixed(winter)
        if (true != wall.tz_localize(fixed(winter))).any() and not infer_zone(wall, tags):
            sheet.warnings.append(
                f"its clock was taken as that of {zone}, with summer time. For one without, give "
                f"{sheet.option('--timezone', f'Etc/GMT{-winter:+.0f}')}."
            )
    return zone
