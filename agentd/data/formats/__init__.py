"""The forms that a data file may have. The content decides, and never the file's name.

A form is one module and one line here.
"""

from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from typing import BinaryIO, TypeAlias

from agentd.config.topology import Format
from agentd.data.column import Reading
from agentd.data.formats.base import Lines, Parser
from agentd.data.formats.delimited.parser import DelimitedParser
from agentd.data.formats.jsonl import JsonLinesParser
from agentd.data.formats.libsvm import LibsvmParser
from agentd.data.formats.line_protocol import LineProtocolParser
from agentd.data.formats.name_value import NameValueParser
from agentd.data.formats.sample import sample_of
from agentd.data.table import Table

BinaryReader: TypeAlias = Callable[[Path, BinaryIO, Format, Reading], Iterator[Table]]

# The first that recognises the sample reads the text.
TEXT_FORMS: tuple[type[Parser], ...] = (
    JsonLinesParser,
    LineProtocolParser,
    NameValueParser,
    LibsvmParser,
    DelimitedParser,
)
# By how the file starts: the module whose `read` is a BinaryReader. It is imported on use.
BINARY_FORMS = {
    b"SQLite format 3\0": "sqlite",
    b"PAR1\x15": "parquet",
    b"\xd0\xcf\x11\xe0": "spreadsheet",
    b"PK\x03\x04": "zipped",
    b"PK\x05\x06": "zipped",
}


def binary_reader(start: bytes) -> BinaryReader | None:
    module = next((name for magic, name in BINARY_FORMS.items() if start.startswith(magic)), None)
    return import_module(f"{__name__}.{module}").read if module else None


def text_parser(source: Lines, given: Format, reading: Reading) -> Parser:
    sample = sample_of(source, given.skip or 0)
    lines = [line for _, line in sample]
    form = next(form for form in TEXT_FORMS if form.recognises(lines, given))
    return form(source, sample, given, reading)
