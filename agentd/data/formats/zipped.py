"""A zip file is a workbook or a NumPy archive, as the names of its members tell."""

import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from agentd.config.topology import Format
from agentd.data.column import Reading
from agentd.data.formats import npz, spreadsheet
from agentd.data.limits import check_size
from agentd.data.table import Table


def read(path: Path, file: BinaryIO, given: Format, reading: Reading) -> Iterator[Table]:
    members = []
    # npz.read says what is wrong with a damaged one.
    with suppress(zipfile.BadZipFile, ValueError, RuntimeError), zipfile.ZipFile(file) as archive:
        members = archive.infolist()
    check_size(path, sum(member.file_size for member in members), file.seek(0, 2))
    is_workbook = any(member.filename.startswith(("xl/", "content.xml")) for member in members)
    return (spreadsheet.read if is_workbook else npz.read)(path, file, given, reading)
