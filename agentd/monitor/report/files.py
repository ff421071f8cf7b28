"""Writing a report, in the format that its file name asks for."""

import importlib.util
from collections.abc import Sequence
from pathlib import Path

from agentd.errors import AgentdError, InputError
from agentd.files import write_atomically
from agentd.monitor.report.curves import Curve

FORMATS = ("png", "svg", "html")
# Stands near the start of every report, which is how a later one knows that it may replace it.
CREATOR = "made by agentd report"
_CREATOR_WITHIN_BYTES = 2048


def write_report(curves: Sequence[Curve], out: Path) -> None:
    file_format = out.suffix.lower().removeprefix(".")
    if file_format not in FORMATS:
        raise InputError(f"cannot tell the format of {out}; end its name in .png, .svg or .html")
    _check_destination(out)
    if importlib.util.find_spec("matplotlib") is None:
        raise AgentdError("reports need matplotlib (the `plot` extra): pip install matplotlib")
    from agentd.monitor.report.page import page
    from agentd.monitor.report.plots import sheet

    if file_format == "html":
        write_atomically(out, page(curves, CREATOR).encode())
    else:
        write_atomically(out, sheet(curves, file_format, CREATOR))


def _check_destination(out: Path) -> None:
    if not out.parent.is_dir():
        raise InputError(f"there is no folder {out.parent}; make it, or name another --out")
    if out.exists():
        with out.open("rb") as file:
            if CREATOR.encode() not in file.read(_CREATOR_WITHIN_BYTES):
                raise InputError(f"{out} exists and is not a report; name another --out")
