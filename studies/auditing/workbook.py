"""An audit as an Excel workbook, with its figures as numbers. This needs the extra `office`."""

import io
import math
from collections.abc import Sequence
from textwrap import wrap
from typing import Any

import xlsxwriter

from costs.scoring import PARTS
from plant.quantities import DAYS_PER_YEAR
from studies.auditing import wording
from studies.auditing.predictive import PredictiveTrial
from studies.auditing.predictive_wording import gains_of_mpc
from studies.auditing.result import Audit
from studies.calibration.summary import tabulate_levels
from studies.report.basis import tables_of_basis
from studies.report.charts import BLUE, colour
from studies.report.emissions import describe_factors, describe_n2o, name_source, sources_in_use
from studies.report.page import with_powers
from studies.report.permit import name_rule
from studies.report.summary import Summary
from studies.report.us_units import in_pounds, text_in_us_units
from studies.report.wording import MONTH_NAMES, name_months, name_part
from studies.tuning.wording import name_of, value_of

Rows = Sequence[Sequence[Any]]

_WIDEST = 70  # letters in a column
_WIDEST_BESIDE_MONTHS = 24  # so that twelve of those can be read on paper
_LONGEST_HEADING = 14  # letters, beyond which a heading wraps and does not widen its column
_LINE_HEIGHT = 15  # points
_HIGHEST_ROW = 409  # points, which is the most that Excel allows
_LONGEST_TEXT = 32_767  # that a cell can hold


def render_workbook(audit: Audit, summary: Summary) -> bytes:
    """The content of an .xlsx file, with a sheet for the summary and for each table."""
    plant = audit.today.scenario.plant
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        book.set_properties({"title": f"{plant.name}: audit", "comments": "asmpc, format 1"})
        writer = _Writer(book, plant.units == "us")
        texts = [summary.finding, *summary.caveats, *summary.warnings]
        texts += wording.loaded_settler(audit.today, audit.recommended.run)
        writer.add("Summary", [[plant.name], *([text] for text in texts)])
        ladder = writer.add("Ladder", _ladder_rows(audit))
        if audit.measures:
            under_the_table = len(audit.measures) + 2
            ladder.insert_chart(under_the_table, 0, _ladder_chart(book, audit), {"x_scale": 1.4})
        writer.add("Changes", _changes_rows(audit))
        writer.add("Costs", _costs_rows(audit))
        writer.add("Permit", _permit_rows(audit), widest=_WIDEST_BESIDE_MONTHS)
        writer.add("Emissions", _emissions_rows(audit), _basis_of_emissions(audit))
        if audit.mpc:
            writer.add("MPC", _mpc_rows(audit, audit.mpc))
        if audit.calibration:
            levels = tabulate_levels(audit.calibration)
            writer.add("Measured and modelled", [levels.headings, *levels.rows])
        without_gain = [[it.name, it.reason] for it in (*audit.dismissed, *audit.further)]
        writer.add("No gain", [["measure", "reason"], *without_gain])
        basis = tables_of_basis(plant, audit.today)
        writer.add("Design basis", *([grid.headings, *grid.rows] for grid in basis))
    return file.getvalue()


def _ladder_chart(book: Any, audit: Audit) -> Any:
    """An Excel chart of the yearly saving after each measure, from the cells of the sheet "Ladder".

    `book` is the XlsxWriter workbook. Measures that are not advised are grey.
    """
    last_row = len(audit.measures)
    colours = [colour(BLUE) if step.taken else "#999999" for step in audit.measures]
    chart = book.add_chart({"type": "column"})
    chart.add_series(
        {
            # A range is its sheet, its first row and column, and its last row and column.
            "categories": ["Ladder", 1, 0, last_row, 0],
            "values": ["Ladder", 1, 3, last_row, 3],
            "points": [{"fill": {"color": fill}} for fill in colours],
        }
    )
    chart.set_title({"name": "Saving a year against today", "name_font": {"size": 11}})
    if all(step.saving.model >= 0 for step in audit.measures):
        chart.set_y_axis({"min": 0})
    chart.set_legend({"none": True})
    return chart


class _Writer:
    """Adds sheets of tables to an XlsxWriter workbook, with texts in the plant's units."""

    def __init__(self, book: Any, in_us_units: bool) -> None:
        """Prepare to write sheets of tables into `book`, an XlsxWriter workbook.

        If `in_us_units`, the quantities inside texts are converted to US units.
        """
        self._book, self._in_us_units = book, in_us_units
        top = {"valign": "top"}
        heading = top | {"bold": True, "bottom": 1, "text_wrap": True}
        self._heading = book.add_format(heading)
        self._heading_of_numbers = book.add_format(heading | {"align": "right"})
        self._words = book.add_format(top | {"text_wrap": True})
        self._large = book.add_format(top | {"num_format": "#,##0"})  # for 0, and from 100 up
        self._small = book.add_format(top | {"num_format": "0.00"})  # for all other numbers

    def add(self, name: str, *tables: Rows, widest: int = _WIDEST) -> Any:
        """Add and return a sheet with `tables` one under the other, each headed by its first row.

        No column gets wider than `widest` letters.
        """
        sheet = self._book.add_worksheet(name)
        line = 0
        widths: dict[int, int] = {}
        rows: dict[int, Sequence[Any]] = {}
        for table in tables:
            for row in table:
                for column, value in enumerate(row):
                    heading = self._style_of_heading(table, column) if row is table[0] else None
                    letters = self._write(sheet, line, column, value, heading)
                    widths[column] = min(max(widths.get(column, 0), letters + 2), widest)
                rows[line] = row
                line += 1
            line += 1
        for column, width in widths.items():
            sheet.set_column(column, column, width)
        # Not every spreadsheet program fits a row to its wrapped text, so the heights are set here.
        for line, row in rows.items():
            lines_of_text = 1
            for column, value in enumerate(row):
                if isinstance(value, str):
                    lines_of_text = max(lines_of_text, len(wrap(value, widths[column] - 2)))
            sheet.set_row(line, min(_LINE_HEIGHT * lines_of_text, _HIGHEST_ROW))
        sheet.freeze_panes(1, 0)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        return sheet

    def _style_of_heading(self, table: Rows, column: int) -> Any:
        """The format of a column's heading. Over numbers it is aligned right, as they are."""
        cells = [row[column] for row in table[1:] if column < len(row)]
        has_numbers = any(isinstance(cell, int | float) for cell in cells)
        return self._heading_of_numbers if has_numbers else self._heading

    def _write(self, sheet: Any, line: int, column: int, value: Any, heading: Any) -> int:
        """Write a text or number into a cell, and return the width in letters that it needs.

        `heading` is the format of a heading, and None for any other cell. None and NaN as `value`
        leave the cell empty. No text becomes a formula or a link.
        """
        if isinstance(value, str):
            text = with_powers(text_in_us_units(value) if self._in_us_units else value)
            sheet.write_string(line, column, text[:_LONGEST_TEXT], heading or self._words)
            return min(len(text), _LONGEST_HEADING) if heading else len(text)
        if value is not None and math.isfinite(value):
            style = self._small if 0 < abs(value) < 100 else self._large
            sheet.write_number(line, column, value, style)
        is_large = value is not None and abs(value) >= 100
        return len(f"{value:,.0f}" if is_large else "00.00")


def _ladder_rows(audit: Audit) -> Rows:
    """The sheet of the audit's measures: each one's yearly saving, its safety, and any payback."""
    unit = audit.today.scenario.costs.currency
    headings = ["step", "needs", f"adds, {unit} a year", f"saves in all, {unit} a year"]
    headings += ["low (5%)", "median", "high (95%)", "safe on, % of plants", "advised"]
    headings += ["most that it may cost", "investment", "payback, years", "net present value"]
    rows = [
        [
            step.name,
            step.needs,
            step.adds.model,
            *step.saving,  # on the model, and then low, median and high
            100 * step.chance,
            "yes" if step.taken else "no",
            step.most_it_may_cost,
            step.measure.cost if step.measure else None,
            step.payback_years,
            step.present_value,
        ]
        for step in audit.measures
    ]
    return [headings, *rows]


def _mpc_rows(audit: Audit, trial: PredictiveTrial) -> Rows:
    """What economic MPC gains a year over the advice, with the 90% ranges."""
    unit = audit.today.scenario.costs.currency
    return [
        ["gain of economic MPC", f"{unit} a year", "low (5%)", "high (95%)"],
        *([name, *gain] for name, gain in gains_of_mpc(audit, trial).items()),
    ]


def _changes_rows(audit: Audit) -> Rows:
    """The rows of the Excel sheet "Changes": each setting or controller that a measure changes.

    A row has the measure, the setting, its months, and its old and new value.
    """
    rows: list[list[str]] = [["step", "setting", "months", "before", "after"]]
    # The overall recommendation gets its own rows, unless it is the same as the first measure.
    steps = list(audit.measures)
    if not steps or steps[0].run is not audit.recommended.run:
        steps.insert(0, audit.recommended)
    for step in steps:
        if step.before.controller != step.run.controller:
            names = (wording.name_control(run.controller) for run in (step.before, step.run))
            rows.append([step.name, "controller", "all", *names])
        for axis, old, new, months in step.changes:
            when = name_months(months) if len(months) < 12 else "all"
            rows.append([step.name, name_of(axis), when, value_of(axis, old), value_of(axis, new)])
    return rows


def _costs_rows(audit: Audit) -> Rows:
    """The Excel sheet "Costs": yearly costs and aeration energy, today and after each measure."""
    runs = [audit.today, *(step.run for step in audit.measures)]
    costs = audit.today.scenario.costs
    return [
        [f"{costs.currency} a year", "today", *(step.name for step in audit.measures)],
        *(
            [name_part(part, costs), *(DAYS_PER_YEAR * run.cost[part] for run in runs)]
            for part in (*PARTS, "total")
            if any(run.cost[part] for run in runs)
        ),
        ["aeration, kWh a year", *map(wording.kwh_a_year, runs)],
    ]


def _emissions_rows(audit: Audit) -> Rows:
    """The Excel sheet "Emissions": t CO2e a year by source, today and after each measure."""
    runs = [audit.today, *(step.run for step in audit.measures)]
    tonnes = DAYS_PER_YEAR / 1000  # a year, for each kg a day
    return [
        ["t CO2e a year", "today", *(step.name for step in audit.measures)],
        *(
            [name_source(source, audit.today), *(tonnes * run.emissions[source] for run in runs)]
            for source in sources_in_use(runs)
        ),
    ]


def _basis_of_emissions(audit: Audit) -> Rows:
    return [["basis"], [describe_n2o(audit.today)], [describe_factors(audit.today.scenario.costs)]]


def _permit_rows(audit: Audit) -> Rows:
    """The rows of the Excel sheet "Permit": each rule, today and after each saving measure.

    A row has the limit, the worst value and each month's value. Loads are in lb/d for US units.
    """
    runs = {"today": audit.today} | {step.name: step.run for step in audit.measures}
    rows: list[list[Any]] = [["rule", "operation", "unit", "limit", "worst", *MONTH_NAMES]]
    for position, rule_today in enumerate(audit.today.permit):
        pounds = rule_today["unit"] == "kg/d" and audit.today.scenario.plant.units == "us"
        for name, run in runs.items():
            rule = run.permit[position]
            values = [rule["limit"], rule["worst"], *rule["by_month"]]
            if pounds:
                values = [None if value is None else in_pounds(value) for value in values]
            rows.append([name_rule(rule), name, "lb/d" if pounds else rule["unit"], *values])
    return rows
