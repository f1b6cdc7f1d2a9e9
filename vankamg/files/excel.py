"""The reader for Excel workbooks. openpyxl decodes them, and a sheet is then read as a table."""

import warnings
import zipfile
from dataclasses import replace
from typing import Any

from ..extras import import_extra
from .sheet import Sheet
from .stored import Source, Stored
from .tables import table_of
from .text import is_number, plain


def open_workbook(source: Source) -> Stored:
    """Read FILE:SHEET, FILE:COLUMN or FILE:SHEET/COLUMN. Sheets with no numbers are left out."""
    openpyxl = import_extra("openpyxl", "excel")
    with zipfile.ZipFile(source.path) as archive:
        source.require_memory(4 * sum(member.file_size for member in archive.infolist()))
    with warnings.catch_warnings(), source.path.open("rb") as file:
        warnings.simplefilter("ignore", UserWarning)  # of styles and extensions that it drops
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {sheet.title: rows for sheet in book.worksheets if (rows := _rows(sheet))}
    title, _, column = (source.name or "").partition("/")
    if title not in sheets and len(sheets) == 1:
        title, column = "", source.name or ""
    rows = sheets[replace(source, name=title or None).choose(sheets, "sheet")]
    # The empty cells round a sheet's table are no part of it, but those within it are.
    first, last = min(map(min, rows.values())), max(map(max, rows.values()))
    top = min(line for line in rows if any(map(is_number, rows[line].values())))
    lines = [line for line in range(1, max(rows) + 1) if line in rows or line > top]
    source.require_memory(9 * len(lines) * (last + 1 - first))

    def text(line: int) -> str:
        cells = rows.get(line, {})
        return "\t".join(cells.get(place, "") for place in range(first, last + 1)) or '""'

    source = replace(source, name=column or None)
    return table_of(Sheet(source, lambda: ((line, text(line)) for line in lines)), source)


def _rows(sheet: Any) -> dict[int, dict[int, str]]:
    """Return the cells that are not empty by their row and column, if any is a number."""
    sheet.reset_dimensions()  # which some programs state wrongly
    rows = {
        line: cells
        for line, row in enumerate(sheet.iter_rows(values_only=True), start=1)
        if (cells := {place: _text(cell) for place, cell in enumerate(row) if cell is not None})
    }
    return rows if any(is_number(cell) for row in rows.values() for cell in row.values()) else {}


def _text(cell: Any) -> str:
    return " ".join(plain(str(cell)).replace('"', "").split())
