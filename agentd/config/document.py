"""YAML text to a tree of values.

The tree is built from the parser's events, so no constructor runs, no alias expands, and a
repeated key is seen.
"""

import re
from collections.abc import Iterator

import yaml

from agentd.config.values import Value
from agentd.errors import InputError

MAX_DEPTH = 16
_PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_QUOTE_ADDRESS = 'put the address in quotes, such as "*:7401" or "[::1]:7401"'
# What a line that YAML rejects looks like, and the likely fix.
_FIXES = (
    (re.compile("^```", re.MULTILINE), "remove the ``` lines of the Markdown fence"),
    (re.compile(r"^ *\t", re.MULTILINE), "indent with spaces, not tabs"),
    (re.compile("\u00a0"), "replace the no-break spaces with plain ones"),
    (re.compile(r"\s(\*|\[[^\]]{0,60}\]):\d"), _QUOTE_ADDRESS),
    (re.compile(r'"[^"\n]{0,200}\\'), "put text with a backslash in single quotes"),
)


def parse_document(text: str, file: str) -> Value:
    try:
        events = yaml.parse(text, Loader=_PARSER)
        roots = [
            _build(next(events), events, file, key="", depth=0)
            for event in events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, file) from None
    except (yaml.YAMLError, UnicodeError):
        lines = enumerate(text.split("\n"), start=1)
        line = next((n for n, s in lines if not s.expandtabs().rstrip("\r").isprintable()), 1)
        raise InputError(f"{file}:{line}: holds a control character; remove it") from None
    roots = [root for root in roots if not root.is_blank()]
    if not roots:
        raise InputError(f"{file} is empty; `agentd split` writes a topology file to start from")
    if len(roots) > 1:
        raise roots[1].error("a second YAML document starts here; keep one to a file")
    return roots[0]


def _build(
    event: yaml.Event, events: Iterator[yaml.Event], file: str, key: str, depth: int
) -> Value:
    value = Value("", f"{file}:{event.start_mark.line + 1 if event.start_mark else 1}", key)
    if isinstance(event, yaml.AliasEvent):
        raise value.error("aliases are not supported; write the value out, or quote the *")
    if getattr(event, "tag", None):
        raise value.error("tags are not supported; remove the tag, or quote the !")
    if depth > MAX_DEPTH:
        raise value.error(f"nested more than {MAX_DEPTH} deep; check the brackets")
    if isinstance(event, yaml.ScalarEvent):
        value.content, value.quoted = event.value, bool(event.style)
    elif isinstance(event, yaml.SequenceStartEvent):
        value.content = [_build(e, events, file, key, depth + 1) for e in _children(events)]
    else:
        value.content = _build_mapping(events, file, key, depth + 1)
    return value


def _build_mapping(
    events: Iterator[yaml.Event], file: str, parent: str, depth: int
) -> dict[str, Value]:
    entries: dict[str, Value] = {}
    for event in _children(events):
        label = _build(event, events, file, parent, depth)
        name = label.text()
        key = f"{parent}.{name[:80]}" if parent else name[:80]
        value = _build(next(events), events, file, key, depth)
        value.origin = label.origin
        if name in entries:
            first = entries[name].origin.rpartition(":")[2]
            raise value.error(f"repeats the key of line {first}; keep one of them")
        entries[name] = value
    return entries


def _children(events: Iterator[yaml.Event]) -> Iterator[yaml.Event]:
    while not isinstance(event := next(events), yaml.CollectionEndEvent):
        yield event


def _syntax_error(error: yaml.MarkedYAMLError, text: str, file: str) -> InputError:
    index = error.problem_mark.line if error.problem_mark else 0
    # The parser often notices a fault one line late.
    line = "\n".join(text.split("\n")[max(index - 1, 0) : index + 1])
    fixes = (fix for pattern, fix in _FIXES if pattern.search(line))
    fix = next(fixes, "check the indentation, quotes and brackets here and just above")
    return InputError(f"{file}:{index + 1}: not valid YAML ({error.problem}); {fix}")
