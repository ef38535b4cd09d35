"""Read a sheet of a workbook: xlsx, xls, xlsb or ods."""

import datetime as dt
import io
import re
import zipfile
from typing import Any

import pandas as pd

from mcax.errors import InputError, listed, unknown_name
from mcax.io.content import Content, Format
from mcax.io.formats import biomark, wells
from mcax.io.matrix import Matrix
from mcax.io.source import Source, first_line, option
from mcax.io.tabular.grid import HEAD_ROWS, Row, to_grid
from mcax.io.tabular.to_frame import TABLE_OPTIONS, to_table
from mcax.io.tabular.values import is_number


def read_workbook(file: Content, source: Source) -> pd.DataFrame | Matrix:
    """Read the chosen sheet, or else the only one that holds a table."""
    source.facts["format"] = "workbook"
    sheets = _read_sheets(file.data, source)
    name = source.facts["sheet"] = _chosen_sheet(sheets, source)
    rows = _rows(sheets[name])
    if biomark.is_export(rows[:HEAD_ROWS]):
        return biomark.read_export(rows, source)
    header = wells.header_of(rows[:HEAD_ROWS], source)
    if header:
        return wells.read_export(rows, header, source)
    return to_table(to_grid(rows, source), source)


def first_rows(content: bytes, source: Source) -> list[Row]:
    """Return the rows of the first sheet that holds more than a column of notes, if any does."""
    sheets = list(filter(None, map(_rows, _read_sheets(content, source).values())))
    wide = [rows for rows in sheets if any(sum(map(bool, row.cells)) > 1 for row in rows)]
    if len(wide) > 1:
        source.notify(f"only the first of its {len(wide)} sheets with a table is read.")
    return (wide or sheets or [[]])[0]


def _read_sheets(content: bytes, source: Source) -> dict[str, list[list[Any]]]:
    """Return the rows of cells in each sheet, by its name."""
    from python_calamine import CalamineWorkbook

    try:
        with CalamineWorkbook.from_filelike(io.BytesIO(content)) as book:
            # With the empty rows above a table, the rows' numbers are those that the user sees.
            sheets = ((name, book.get_sheet_by_name(name)) for name in book.sheet_names)
            return {name: sheet.to_python(skip_empty_area=False) for name, sheet in sheets}
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A panic in calamine's Rust is not an Exception.
        raise _unreadable(content, error, source) from error


def _unreadable(content: bytes, error: BaseException, source: Source) -> InputError:
    """Tell a damaged workbook from a sound file of another kind."""
    if "password" in str(error).lower():
        return source.error("it is a workbook with a password. Save it again without one.")
    if not content.startswith(b"PK"):
        if not any(part.encode("utf-16-le") in content for part in ("WordDocument", "PowerPoint")):
            return source.damaged("workbook", error)
        return source.error("it is an Office file, but no workbook. Save its table as xlsx or CSV.")
    try:
        names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return source.damaged("workbook or zip file", error)
    if any(name.lower().startswith(("xl/", "xl\\")) for name in names):
        return source.error(
            f"it is a workbook that mcax cannot open ({first_line(error)}). Open it in a "
            "spreadsheet program, and save it again as xlsx or CSV."
        )
    return source.error(
        f"it is a zip file of {listed(names, 3)}, and no workbook. Unpack it or, if it is an "
        "instrument's own file, export its results as a table."
    )


def _chosen_sheet(sheets: dict[str, list[list[Any]]], source: Source) -> str:
    """Return the name of the sheet that the options choose, or of the only one with a table."""
    names = list(sheets)
    if source.options.sheet is not None:
        wanted = str(source.options.sheet)
        by_number = {str(number): name for number, name in enumerate(names, start=1)}
        if wanted not in sheets and wanted not in by_number:
            raise unknown_name(wanted, names, f"sheet in {source.name} called")
        return wanted if wanted in sheets else by_number[wanted]

    filled = [name for name in names if any(cell != "" for row in sheets[name] for cell in row)]
    heads = {name: _rows([row for row in sheets[name] if any(row)][:HEAD_ROWS]) for name in filled}
    # Beside its results, a qPCR instrument exports sheets of settings and curves.
    results = [name for name in filled if wells.header_of(heads[name], source)]
    results = [name for name in results if name == "Results"] or results
    tables = results or [name for name in filled if _holds_table(heads[name])] or filled
    if not tables:
        raise source.error("every sheet is empty.")
    if len(tables) > 1:
        raise source.error(f"it has the sheets {listed(tables)}. Choose with {option('sheet')}.")
    return tables[0]


def _holds_table(head: list[Row]) -> bool:
    """Tell whether three rows have two numbers each, as notes and settings seldom do."""
    return sum(sum(map(is_number, row.cells)) >= 2 for row in head) >= 3


def _rows(sheet: list[list[Any]]) -> list[Row]:
    rows = (Row(line, list(map(_cell_text, cells))) for line, cells in enumerate(sheet, start=1))
    return [row for row in rows if any(row.cells)]


def _cell_text(cell: Any) -> str:
    """Write a cell as text from which a number comes back exactly.

    >>> [_cell_text(cell) for cell in (12.0, 0.1, 1.234, " Sox2 ")]
    ['12', '0.1', '1.2340', 'Sox2']
    """
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # A fourth decimal keeps the point from being taken for a thousands mark.
        return text + "0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
    if isinstance(cell, dt.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return str(cell).strip()


def _is_workbook(content: Content) -> bool:
    # A zip file (xlsx, xlsb, ods), or Microsoft's older container (xls).
    return content.starts_with(rb"PK\x03\x04|\xd0\xcf\x11\xe0")


_OPTIONS = (*TABLE_OPTIONS, "sheet", "header", "footer")
FORMAT = Format("workbooks", recognises=_is_workbook, read=read_workbook, options=_OPTIONS)
