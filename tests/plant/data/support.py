"""Reading a few lines of text, or rows of a workbook, as a table."""

import numpy as np
import openpyxl

from plant.data.table import read_table
from plant.description.data_files import Reading
from tests.support import ROOT

CASES = ROOT / "tests" / "cases"


def read(folder, text, **options):
    """A file of `tests/cases` by its name, or else these lines, in which | ends a line."""
    if "|" in text:
        (path := folder / "data.csv").write_text(text.replace("|", "\n"), "utf-8")
    else:
        path = CASES / text
    return read_table(path, Reading(**options))


def read_book(folder, rows, formats=(), **options):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
        for cell, shown in zip(book.active[book.active.max_row], formats, strict=False):
            cell.number_format = shown
    book.save(path := folder / "data.xlsx")
    return read_table(path, Reading(**options))


def values(table):
    return {c.name: c.values[~np.isnan(c.values)].tolist() for c in table.columns}


def units(table):
    return {c.name: c.heading.unit for c in table.columns}


def stamps(table, form="%d %H:%M"):
    return list(table.dates.strftime(form))
