"""Excel and OpenDocument workbooks. A sheet is read as its CSV would be, titles, units and all."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from agentd.config.topology import Format
from agentd.data.cells import format_number, quoted
from agentd.data.column import Reading
from agentd.data.formats.base import HeldLines
from agentd.data.formats.choice import choose_table, import_extra
from agentd.data.formats.delimited.parser import DelimitedParser
from agentd.data.formats.sample import sample_of
from agentd.data.limits import check_shape
from agentd.data.table import Table
from agentd.errors import InputError


def read(path: Path, file: BinaryIO, given: Format, reading: Reading) -> Iterator[Table]:
    calamine = import_extra("python_calamine", "python-calamine", path, "a spreadsheet")
    file.seek(0)
    try:
        name, rows = _sheet(path, calamine.CalamineWorkbook.from_filelike(file), given.table)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the library's Rust is no Exception
        raise InputError(f"{path}: is a damaged spreadsheet ({error}); save it again") from None
    source = HeldLines(path, [_line(row, given.decimal or ".") for row in rows])
    given = Format("\t", given.decimal or ".", None, given.header, given.skip)
    parser = DelimitedParser(source, sample_of(source, given.skip or 0), given, reading)
    for first, lines in source.blocks(parser.skip):
        parser.add(first, lines)
    table = parser.take(at_end=True)
    yield replace(table, form=f"sheet {quoted(name)}", unit="row", notices=parser.notices())


def _sheet(path: Path, book: Any, wanted: str | None) -> tuple[str, list[list[object]]]:
    names = book.sheet_names
    if wanted is None:
        names = [name for name in names if book.get_sheet_by_name(name).height]
    sheet = book.get_sheet_by_name(choose_table(path, names, wanted, "sheet"))
    check_shape(path, sheet.total_height, sheet.total_width)
    return sheet.name, sheet.to_python(skip_empty_area=False)


def _line(row: list[object], decimal: str) -> str:
    return "\t".join(_cell(value, decimal) for value in row)


def _cell(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return format_number(value).replace(".", decimal)
    if isinstance(value, str) and value:
        return '"' + " ".join(value.split()).replace('"', '""') + '"'
    return str(value)
