"""What a daemon writes to its log about each result."""

import logging
import re
from collections.abc import Iterable

from agentd.protocol.result import Result
from agentd.text import counted

log = logging.getLogger(__name__)


class ResultLog:
    """A warning is logged with the first result that has it, and not again while it stands."""

    def __init__(self) -> None:
        self._standing: set[str] = set()

    def write(self, result: Result, logged_on_reading: Iterable[str]) -> None:
        own = [_gist(warning) for warning in logged_on_reading]
        for warning in result.warnings:
            gist = _gist(warning)
            if gist not in self._standing and not any(text in gist for text in own):
                log.warning("%s", warning)
        self._standing = set(map(_gist, result.warnings))
        log.log(logging.WARNING if result.exit_status else logging.INFO, "%s", _summary(result))


def _gist(warning: str) -> str:
    """Without the counts, which change with every refit. The digit in `node2` stays."""
    return re.sub(r"\b\d[\d,.]*|s\b", "", warning)


def _summary(result: Result) -> str:
    figures = [f"model version {result.version}", counted(result.iterations, "iteration")]
    figures += [counted(result.rows, "row")] if result.rows else []
    figures += [] if result.objective is None else [f"objective {result.objective:.10g}"]
    figures += [] if result.gap is None else [f"gap {result.gap:.1e}"]
    figures += [f"without {', '.join(result.missing)}"] if result.missing else []
    figures += [f"remembering {', '.join(result.remembered)}"] if result.remembered else []
    return f"{result.status}: {', '.join(figures)}{f'; {result.message}' if result.message else ''}"
