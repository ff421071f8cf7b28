"""From a message to a line of the spool."""

import json

from agentd.config.mqtt import RECEIVED
from agentd.config.names import fold
from agentd.config.stages import Stages

LARGEST_PAYLOAD_BYTES = 2**16


class NoReading(Exception):
    """Why a message makes no row, and what to do about it."""


def row_of(payload: bytes, name: str, received: str, stages: Stages) -> str:
    """`name` is the column for a bare value."""
    if len(payload) > LARGEST_PAYLOAD_BYTES:
        raise NoReading(f"is over {LARGEST_PAYLOAD_BYTES // 1024} KiB; send one row a message")
    try:
        text = payload.decode("utf-8-sig").strip("\0 \t\r\n")  # C programs send their terminator
        content = json.loads(text) if text.startswith(("{", "[", '"')) else text
    except (ValueError, RecursionError):
        content = None
    if isinstance(content, str) and content.isprintable():
        content = _bare_row(content, name, received, stages)
    if not isinstance(content, dict):
        raise NoReading(
            "is neither a JSON object nor a bare value; correct it, or narrow the topic"
        )
    stamp = {} if RECEIVED in map(fold, content) else {RECEIVED: received}
    return json.dumps(stamp | content, separators=(",", ":"))


def _bare_row(value: str, name: str, received: str, stages: Stages) -> dict[str, str]:
    if not stages.every:
        raise NoReading("is a bare value; to make rows of such, set `every`, such as 1min")
    if len(stages.time) > 1:
        raise NoReading(f"is a bare value, which has only its arrival time; set `time: {RECEIVED}`")
    long = stages.format.long
    reading = {long.name: name, long.value: value} if long else {name: value}
    return {stages.time[0]: received} | reading


def column_name(topic_filter: str, topic: str) -> str:
    """The levels that the wildcards stand for, or else the last."""
    wanted, levels = topic_filter.split("/"), topic.split("/")
    matched = [level for level, pattern in zip(levels, wanted, strict=False) if pattern == "+"]
    matched += levels[len(wanted) - 1 :] if wanted[-1] == "#" else []
    return "/".join(matched) or levels[-1]
