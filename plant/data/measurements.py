"""From data files to a plant's signals: mapped, converted, cleaned, and on one time axis.

A signal is named by its place and quantity, such as `influent.flow`. Several columns may give one
signal, either for different periods or for parallel lanes of the plant.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from plant.data.counters import as_rate
from plant.data.data_table import DataTable
from plant.data.loads import as_concentration, holds_a_load
from plant.data.mapping import (
    air_as_kla,
    diffusers_of,
    entries_for,
    file_name,
    in_our_unit,
    map_columns,
)
from plant.data.quality import drop_faults
from plant.data.resampling import Series
from plant.data.sheet import Column, split_heading
from plant.data.signals import influent_signal, quantity_of
from plant.data.table import DataSource, read_table
from plant.description.data_files import DataFile, Mapped, Readings
from plant.description.plant import Plant
from plant.errors import InputError
from plant.files.schema import Source
from plant.kinetics.wastewater import COMPONENTS, SLOW_COD
from plant.maths import Array
from plant.units.aeration import Diffusers

DataSources: TypeAlias = DataSource | Sequence[DataSource]

ADDED = (".flow", ".kla", ".carbon", ".precipitant", ".solids", ".energy", ".air")
"""The signals whose lanes add up. Those of the others are averaged."""
_MOST_FLOW_IMBALANCE = 0.1  # share of a week's inflow, above which a warning is given; our choice


@dataclass(frozen=True)
class Probe:
    """The valid values of one column, before they are combined with others of the same signal.

    Attributes:
        column: The column's name in its file.
        signal: The signal that it gives.
        values: Its values in our unit, indexed by time in days.
        unit: The factor from the file's unit to ours.
        diffusers: If set, the values are only proportional to an airflow, and `diffusers.kla` turns
            them into the true KLa.
    """

    column: str
    signal: str
    values: Series
    unit: float
    diffusers: Diffusers | None = None


@dataclass(frozen=True)
class Measurements:
    """The signals that one or more data files give.

    Attributes:
        name: The names of the files.
        series: Each signal's valid values in our unit, indexed by time in days.
        start: The date of day 0, or None if the files have no dates.
        quality: A row for each column read, with its mean and what was left out or changed.
        warnings: What had to be assumed or left out, for the user to check.
        probes: Each column on its own, before those of one signal are combined.
        zoned: Whether the zone of `start` was named, and not only guessed from a clock change.
        monthly: The signals that are known only by the month. Each day has its month's mean.
    """

    name: str
    series: dict[str, Series]
    start: pd.Timestamp | None
    quality: pd.DataFrame
    warnings: list[str] = field(default_factory=list)
    probes: list[Probe] = field(default_factory=list)
    zoned: bool = False
    monthly: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class _UsedColumn:
    """A column that is used, with its table and its signal.

    Its table starts `shift` days after the earliest of all tables. It is `modelled` if its file
    holds a model's components, and so no readings of probes.
    """

    table: DataTable
    shift: float
    column: Column
    mapped: Mapped
    modelled: bool

    @property
    def days(self) -> Array:
        """The time of each value, in days since the start of the earliest table."""
        return self.table.times(self.column) + self.shift


class _Cleaned(NamedTuple):
    """A column's valid values, and its row for the table `Measurements.quality`."""

    probe: Probe
    quality: dict[str, Any]


def read_measurements(
    sources: DataSources,
    plant: Plant | None = None,
    reading: Mapping[str, Any] | None = None,
    bare_names: str | None = "influent",
    hindsight: bool = True,
) -> Measurements:
    """Read data files into the plant's signals, in our units and without faulty values.

    Args:
        sources: One or more paths or pandas frames.
        plant: The plant, whose [[data]] tables say how to read each file and map its columns.
            Without such a table, a column is used if it is named as a signal.
        reading: Options such as `timezone`, which override those of the [[data]] tables.
        bare_names: The place that a column such as `NH4` belongs to, whose name gives none. With
            None such a column is not used, unless it is a flow or a temperature.
        hindsight: Whether faults may be found from the whole series. If not, only impossible values
            are dropped, since a forecast must not know later values.
    """
    options = Source("options").validate(Readings, reading or {})
    files = [sources] if isinstance(sources, str | os.PathLike | pd.DataFrame) else list(sources)
    if not files:
        raise InputError("data", "no file is named", "Name at least one.")
    tables, entries = [], []
    for file in files:
        for entry in entries_for(file, plant):
            tables.append(read_table(file, entry.updated(options.for_file(file_name(file)))))
            entries.append(entry)
    warnings: list[str] = []
    start, shifts = _common_start(tables, warnings)
    used_columns = []
    for table, entry, shift in zip(tables, entries, shifts, strict=True):
        mapping = _mapped_columns(table, entry, plant, bare_names, warnings)
        # A column of slowly degradable COD shows that the file is a model's output. Such a series
        # may stay constant for days without being a stuck probe.
        modelled = any(mapped.signal == COMPONENTS[SLOW_COD] for _, mapped in mapping)
        for column, mapped in mapping:
            used_columns.append(_UsedColumn(table, shift, column, mapped, modelled))

    # Loads come last, because they are divided by the flows that the other columns give.
    loads = [used for used in used_columns if holds_a_load(used.column, used.mapped)]
    others = [used for used in used_columns if used not in loads]
    cleaned = {used: _clean(used, plant, hindsight, warnings) for used in others}
    signals = _by_signal({used: cleaned[used].probe for used in others}, add_all=False)
    for load in loads:
        column, mapped = as_concentration(
            load.table, load.column, load.mapped, load.days, signals, warnings
        )
        concentration = replace(load, column=column, mapped=mapped)
        cleaned[load] = _clean(concentration, plant, hindsight, warnings)
    from_loads = _by_signal({load: cleaned[load].probe for load in loads}, add_all=True)
    for signal, series in from_loads.items():
        signals[signal] = signals[signal].combine_first(series) if signal in signals else series

    warnings += _flow_balance_warnings(signals)
    not_monthly = {cleaned[used].probe.signal for used in used_columns if not used.table.monthly}
    return Measurements(
        name=" + ".join(map(file_name, files)),
        series=signals,
        start=start,
        quality=pd.DataFrame([cleaned[used].quality for used in used_columns]),
        warnings=warnings,
        probes=[cleaned[used].probe for used in used_columns],
        zoned=any(table.zone for table in tables),
        monthly=frozenset(signals) - not_monthly,
    )


def _mapped_columns(
    table: DataTable,
    entry: DataFile,
    plant: Plant | None,
    bare_names: str | None,
    warnings: list[str],
) -> list[tuple[Column, Mapped]]:
    """List a data file's usable columns, each with the signal it holds, such as `influent.flow`.

    `entry` has the user's settings for the file, and `bare_names` is the place that a name like
    `NH4` refers to. The table's warnings are appended to `warnings`. If no column is usable, an
    `InputError` names the likely cause, or the list is empty if no cause is known.
    """
    warnings += table.warnings
    if mapping := list(map_columns(table, entry, plant, bare_names, warnings)):
        return mapping
    if table.choice and any(
        influent_signal(split_heading(column.heading.stands).name) for column in table.columns
    ):
        remedy = f"{table.choice.remedy} Or map each in a [[data]] table; see `asmpc inspect`."
        raise InputError(table.origin, table.choice.cause, remedy)
    if plant and plant.data and entry not in plant.data:
        patterns = ", ".join(f"'{other.file}'" for other in plant.data)
        cause = f"its name fits the `file` of no [[data]] table ({patterns})"
        raise InputError(table.origin, cause, "Rename it, or write a pattern such as 'PLS*.csv'.")
    return []


def _clean(
    used: _UsedColumn, plant: Plant | None, hindsight: bool, warnings: list[str]
) -> _Cleaned:
    """Convert a column to our unit and drop its faulty values; return it with a row for the report.

    A running total becomes a rate, and a tank's airflow a KLa. Without `hindsight` only impossible
    values are dropped, since finding other faults takes later values. The changes are counted in a
    message that is appended to `warnings`.
    """
    table, days = used.table, used.days
    column, mapped = as_rate(table, used.column, used.mapped, days)
    values = in_our_unit(table, column, mapped, plant, warnings)
    series, dropped = drop_faults(days, values, mapped.signal, used.modelled, hindsight)
    changes = dict(column.changed) | dropped
    notes = "; ".join(f"{count:,} {what}" for what, count in changes.items() if count)
    if notes:
        warnings.append(f"{table.origin}, column {column.name}: {notes}.")
    quality = {
        "file": Path(table.origin).name,
        "column": column.name,
        "signal": mapped.signal,
        "rows": len(values),
        "empty": int(np.isnan(values).sum()),
        "used": len(series),
        "mean": float(series.mean()),
        "unit": quantity_of(mapped.signal).unit,
        "notes": notes,
    }
    signal, series = air_as_kla(mapped.signal, series, plant)
    # The factor from the file's unit to ours is the ratio of converted to raw, at the first value
    # that is not zero.
    nonzero = np.flatnonzero(np.nan_to_num(column.values))
    factor = values[nonzero[0]] / column.values[nonzero[0]] if len(nonzero) else 1.0
    _, with_kla = air_as_kla(mapped.signal, pd.Series([factor]), plant)
    diffusers = diffusers_of(mapped.signal, plant)
    return _Cleaned(Probe(column.name, signal, series, float(with_kla.iloc[0]), diffusers), quality)


def _by_signal(probes: Mapping[_UsedColumn, Probe], add_all: bool) -> dict[str, Series]:
    """Combine the cleaned columns of data files, `probes`, into one time series for each signal.

    Columns that overlap in time come from parallel lines of the plant. Flows and the like (`ADDED`)
    are added, and others averaged. With `add_all` every signal is added, as is right for loads that
    were divided by the same flow. Monthly means become daily values, and a KLa from airflow gets
    its diffusers' correction.
    """
    parts: dict[str, list[Series]] = {}
    airflows: dict[tuple[str, Diffusers], list[Series]] = {}
    for used, probe in probes.items():
        if probe.values.empty:
            continue
        series = _months_to_days(used, probe.values) if used.table.monthly else probe.values
        of_signal = parts.setdefault(probe.signal, [])
        if probe.diffusers:
            airflows.setdefault((probe.signal, probe.diffusers), []).append(series)
        else:
            of_signal.append(series)
    # The correction is not linear, so it applies to the sum of a tank's airflows.
    for (signal, diffusers), of_tank in airflows.items():
        parts[signal].append(diffusers.kla(_combine(of_tank, add=True)))
    return {
        signal: _combine(of_signal, add=add_all or signal.endswith(ADDED))
        for signal, of_signal in parts.items()
    }


def _months_to_days(used: _UsedColumn, means: Series) -> Series:
    """Turn monthly `means`, indexed by day, into a series in which each day has its month's mean.

    `used` is the file's column that they came from, whose dates tell how long each month is.
    """
    dates = used.table.dates
    assert dates is not None
    months = dates[0] + pd.to_timedelta(np.round(means.index - used.shift), unit="D")
    days = [
        first + np.arange(length)
        for first, length in zip(means.index, months.days_in_month, strict=True)
    ]
    return pd.Series(means.to_numpy().repeat(months.days_in_month), np.concatenate(days))


def _common_start(
    tables: Sequence[DataTable], warnings: list[str]
) -> tuple[pd.Timestamp | None, list[float]]:
    """Put all tables on one time axis: return the earliest date, and each table's days after it.

    If no table has dates, the date is None and the days are 0. A mixture raises an `InputError`. A
    table without a time zone takes the zone of another table, and a note on this is appended to
    `warnings`.
    """
    starts = [table.dates[0] for table in tables if table.dates is not None]
    if not starts:
        return None, [0.0] * len(tables)
    if len(starts) < len(tables):
        undated = next(table for table in tables if table.dates is None)
        raise InputError(
            undated.origin, "it has no dates, but another file has", "Give all of them dates."
        )
    named_zone = next((table.zone for table in tables if table.zone), None)
    zone = named_zone or next((start.tz for start in starts if start.tz), None)
    if zone:
        for i, table in enumerate(tables):
            # A guessed zone is replaced by another table's named zone, but not by another guess.
            if table.zone is None and (named_zone or not starts[i].tz):
                wall = starts[i].tz_localize(None)
                starts[i] = wall.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
                warnings.append(
                    f"{table.origin}: it names no time zone, and was put on the clock of another "
                    f"file ({zone}). --timezone names its own."
                )
        starts = [start.tz_convert(zone) for start in starts]
    earliest = min(starts)
    return earliest, [(start - earliest) / pd.Timedelta(days=1) for start in starts]


def _combine(parts: Sequence[Series], add: bool) -> Series:
    """One series from several `parts` of the same signal.

    Parts that follow each other in time are concatenated. Parts that overlap come from parallel
    lines of the plant (lanes), and are averaged, or added if `add`. A sum is given only at times
    where every line has a value or one can be interpolated.
    """
    first, *others = sorted(parts, key=lambda part: part.index[0])
    lanes = [first]
    for part in others:
        for i, lane in enumerate(lanes):
            if lane.index[-1] <= part.index[0]:
                lanes[i] = pd.concat([lane, part[part.index > lane.index[-1]]])
                break
        else:
            lanes.append(part)
    if len(lanes) == 1:
        return lanes[0]
    frame = pd.concat(lanes, axis=1).sort_index()
    if not add:
        return frame.mean(axis=1)
    return frame.interpolate("index", limit_area="inside").dropna().sum(axis=1)


def _flow_balance_warnings(signals: Mapping[str, Series]) -> list[str]:
    """A warning if in any week the effluent and the waste flow do not add up to the inflow."""
    if not {"influent.flow", "effluent.flow"} <= signals.keys():
        return []
    flows = {name: series for name, series in signals.items() if name.endswith(".flow")}
    daily = pd.DataFrame(
        {name: flow.groupby(np.floor(flow.index)).mean() for name, flow in flows.items()}
    )
    daily = daily.dropna(subset=["influent.flow", "effluent.flow"])
    weekly = daily.groupby(daily.index // 7).mean()
    outflow = weekly["effluent.flow"] + weekly.get("waste.flow", 0)
    lost_share = 1 - outflow / weekly["influent.flow"]
    is_off = abs(lost_share) > _MOST_FLOW_IMBALANCE
    if not is_off.any():
        return []
    first_day = 7 * lost_share.index[is_off][0]
    worst = lost_share.iloc[int(abs(lost_share).argmax())]
    return [
        f"The flow balance does not close in {is_off.sum()} of {len(lost_share)} weeks, from day "
        f"{first_day:.0f}: the outflow is off the inflow by up to {-worst:+.0%}. Check the meters."
    ]
