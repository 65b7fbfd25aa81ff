"""A report as a Word file. This needs the extra `office`."""

import io
import re
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import docx
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Inches, Pt, RGBColor

from plant.description.plant import Plant
from studies.report.charts import Chart
from studies.report.flowsheet import Drawing
from studies.report.page import with_powers
from studies.report.pictures import can_draw, picture
from studies.report.sections import Block, Cards, Code, CostBars, Items, Note, Report
from studies.report.summary import Grid, Summary
from studies.report.us_units import figure_in_us_units, text_in_us_units

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_PAPER = {"metric": (21.0, 29.7), "us": (21.59, 27.94)}  # cm: A4 and Letter
_MARGIN = 2.0  # cm
_NO_BANDS = {qn("w:noHBand"): "1", qn("w:val"): "06A0"}  # a table without stripes
_SMALL_PRINT = Pt(8.5)
_LETTER = 0.075  # inches, for a wide letter in small print
_CELL_MARGINS = 0.16  # inches, as Word sets them
_LONGEST_CELL = 110  # letters, beyond which a column gets no wider
_SHORT_TABLE = 12  # rows, which fill about a fifth of a page


def render_word(report: Report) -> bytes:
    """The content of a .docx file: the finding, its caveats and warnings, and the sections."""
    writer = _Writer(report.plant)
    writer.add_head(f"{report.plant.name}: {report.title}", report.summary)
    for section in report.sections:
        if section.title:
            heading = writer.add_heading(section.title, 1)
            heading.paragraph_format.page_break_before = section.new_page
        for block in section.blocks:
            writer.add(block)
    file = io.BytesIO()
    writer.document.save(file)
    return file.getvalue()


def _column_widths(columns: Sequence[Sequence[str]], width: float) -> list[float]:
    """Divide a table's `width` in inches among its `columns`, each a list of its cells' texts.

    Each column first gets room for its longest word. The width that is left is shared in proportion
    to each column's longest cell. If even the words do not fit, all columns shrink alike.
    """
    longest_words = [max(map(len, " ".join(column).split()), default=1) for column in columns]
    needed = [_CELL_MARGINS + _LETTER * letters for letters in longest_words]
    rest = width - sum(needed)
    if rest <= 0:
        return [width * need / sum(needed) for need in needed]
    lengths = [min(max(1, *map(len, column)), _LONGEST_CELL) for column in columns]
    return [
        need + rest * length / sum(lengths) for need, length in zip(needed, lengths, strict=True)
    ]


class _Writer:
    """A Word document in the paper size and units of a plant, to which blocks are added."""

    def __init__(self, plant: Plant) -> None:
        """Start an empty Word document, to which the parts of a report on `plant` are then added.

        The plant's units, metric or US, choose the paper size and the units of the text.
        """
        self._in_us_units = plant.units == "us"
        self.document: Any = docx.Document()
        page = self.document.sections[0]
        page.page_width, page.page_height = map(Cm, _PAPER[plant.units])
        page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm(_MARGIN)
        self._width = page.page_width.inches - 2 * Cm(_MARGIN).inches  # of the text, in inches
        for name, size in (("Normal", 10), ("Title", 16), ("Heading 1", 13), ("Heading 2", 10.5)):
            style = self.document.styles[name]
            style.font.name, style.font.size = "Calibri", Pt(size)
            style.font.color.rgb = RGBColor(0x1C, 0x27, 0x30)
            style.paragraph_format.space_after, style.paragraph_format.line_spacing = Pt(5), 1
        self.document.styles["Heading 1"].paragraph_format.space_before = Pt(12)
        footer = page.footer.paragraphs[0]
        footer.add_run(f"Made with asmpc {version('asmpc')}. The figures come from a model. Page ")
        footer._p.append(OxmlElement("w:fldSimple", {qn("w:instr"): "PAGE"}))

    def _text(self, text: str) -> str:
        """The text in the plant's units, and without the characters that XML forbids."""
        converted = text_in_us_units(text) if self._in_us_units else text
        return _NOT_IN_XML.sub(" ", with_powers(converted))

    def add_head(self, title: str, summary: Summary) -> None:
        """Add the title, the finding as the headline, the caveats and the warnings."""
        properties = self.document.core_properties
        properties.title = self._text(title)[:255]  # the most that Word takes
        properties.author, properties.comments = "asmpc", "format 1"
        self.document.add_paragraph().add_run(self._text(title)).bold = True
        self.add_heading(summary.finding, 0)
        self.add(" ".join(summary.caveats))
        if summary.warnings:
            self.add(Items("Warnings", summary.warnings))

    def add_heading(self, text: str, level: int) -> Any:
        return self.document.add_heading(self._text(text), level)

    def add(self, block: Block) -> None:
        """Add a block. Cost bars and the plant's drawing exist only in HTML, and are left out."""
        if isinstance(block, str):
            self.document.add_paragraph(self._text(block))
        elif isinstance(block, Grid):
            self._add_table(block)
        elif isinstance(block, Items):
            self._add_list(block)
        elif isinstance(block, Code):
            self.document.add_paragraph(_NOT_IN_XML.sub(" ", block.text), "macro")
        elif isinstance(block, Note):
            self._add_small_print(block.text)
        elif isinstance(block, Cards):
            self._add_list(Items("", [f"{card.figure} {card.text}" for card in block.cards]))
        elif not isinstance(block, CostBars | Drawing):
            for chart in block if isinstance(block, list) else [block]:
                self._add_chart(chart)

    def _add_small_print(self, text: str) -> None:
        self.document.add_paragraph().add_run(self._text(text)).font.size = _SMALL_PRINT

    def _add_list(self, items: Items) -> None:
        """Add a bulleted or numbered list to the document, under its title if it has one."""
        if items.title:
            self.add_heading(items.title, 2)
        for number, line in enumerate(map(self._text, items.lines), 1):
            if items.numbered:  # Word's own numbers would run on from one list to the next
                paragraph = self.document.add_paragraph(f"{number}.\t{line}", "List")
                paragraph.paragraph_format.tab_stops.add_tab_stop(Cm(0.635))
            else:
                self.document.add_paragraph(line, "List Bullet")

    def _add_chart(self, chart: Chart) -> None:
        """Add a chart as a picture, or a pointer to the HTML report if it cannot be drawn."""
        self.add_heading(chart.title, 2)
        if not can_draw(chart.figure):
            self._add_small_print("This chart is only in report.html.")
            return
        figure = figure_in_us_units(chart.figure) if self._in_us_units else chart.figure
        drawn = io.BytesIO(picture(figure, chart.height, self._width))
        self.document.add_picture(drawn, width=Inches(self._width))
        if chart.caption:
            self._add_small_print(chart.caption)

    def _add_table(self, grid: Grid) -> None:
        """Add a table. A short one stays on one page, and a longer one repeats its header."""
        rows = [[self._text(text) for text in row] for row in (grid.headings, *grid.rows) if row]
        columns = list(zip(*rows, strict=True))
        widths = [Inches(width) for width in _column_widths(columns, self._width)]
        table = self.document.add_table(len(rows), len(widths), "Light Shading")
        table.autofit = False
        table._tbl.tblPr.find(qn("w:tblLook")).attrib.update(_NO_BANDS)
        for column, width in zip(table.columns, widths, strict=True):
            column.width = width
        for row, texts in zip(table.rows, rows, strict=True):
            is_header = bool(grid.headings) and texts is rows[0]
            # LibreOffice can lose the rows of a table whose headings end a page.
            stays_with_next = is_header or (len(rows) <= _SHORT_TABLE and texts is not rows[-1])
            if is_header:
                row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
            row._tr.get_or_add_trPr().append(OxmlElement("w:cantSplit"))
            for i, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
                cell.width = widths[i]
                paragraph = cell.paragraphs[0]
                font = paragraph.add_run(text).font
                font.size, font.bold = _SMALL_PRINT, is_header
                paragraph.paragraph_format.space_after = Pt(1)
                paragraph.paragraph_format.keep_with_next = stays_with_next
                if i > 0 and grid.numbers:
                    paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
        self.document.add_paragraph().paragraph_format.space_after = Pt(0)
