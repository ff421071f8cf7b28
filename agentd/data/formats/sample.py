"""The first lines of a text, from which its form and layout are judged."""

from agentd.data.damage import Damage, binary_line
from agentd.data.formats.base import Lines, Sample
from agentd.data.sources.text import NoDataYet

SAMPLE_LINES = 300
_SAMPLE_CHARACTERS = 1 << 18
_FEWEST_LINES = 8


def sample_of(source: Lines, skip: int) -> Sample:
    sample: Sample = []
    binary: list[int] = []
    characters = 0
    for number, line in (
        pair for at, lines in source.blocks(skip) for pair in enumerate(lines, at)
    ):
        if "\0" in line:
            binary.append(number)
            # A header may be what follows the junk; a row that does is of no use here.
            line = "" if sample or "\0" in line.lstrip("\0") else line.lstrip("\0")
        if line.strip():
            sample.append((number, line))
            characters += len(line)
        if len(sample) >= (SAMPLE_LINES if characters < _SAMPLE_CHARACTERS else _FEWEST_LINES):
            break
    if len(binary) > max(len(sample), 1):
        Damage().note(source.path, binary[0], binary_line())
    if not sample:
        after = f" after the {skip} that format.skip passes over" if skip else ""
        raise NoDataYet(f"{source.path}: has no complete line{after}")
    return sample
