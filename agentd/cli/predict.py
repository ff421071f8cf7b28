import io
import sys
from pathlib import Path
from typing import Any

import click

from agentd.cli.settings import column_names, flags_in_errors, format_options, section
from agentd.config.names import fold
from agentd.config.topology import Format
from agentd.text import printable


@click.command()
@click.argument("model_file", metavar="MODEL", type=click.Path(path_type=Path))
@click.argument("data", type=click.Path(path_type=Path, allow_dash=True))
@click.option("--follow", is_flag=True, help="Wait for more lines, and use each refit of MODEL.")
@click.option("--keep", metavar="A,B", multiple=True, help="Copy these columns to the output.")
@click.option("--residual", is_flag=True, help="Add the target minus the prediction.")
@click.option("--node", metavar="NAME", help="Read DATA as this node does, with its intercept.")
@format_options
def command(model_file: Path, data: Path, follow: bool, node: str | None, **options: Any) -> None:
    """Apply a result to new rows.

    Prints CSV with one row for each row of DATA, and a score to stderr if a file has the target.
    With - for standard input, a pipe or --follow, each line is answered as it comes.
    --delimiter and the options after it are the `format` keys, and are detected unless given.
    """
    from agentd.config.reading_keys import read_format
    from agentd.prediction.lines import STANDARD_INPUT, arriving_lines, is_stream
    from agentd.prediction.output import Output
    from agentd.prediction.refits import ModelFile
    from agentd.prediction.stream import Stream
    from agentd.prediction.whole_file import answer_file

    models = ModelFile(model_file, node)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # the locale may be unable to write a label
    keep = {fold(name): name for text in options["keep"] for name in column_names("keep", text)}
    output = Output(sys.stdout, list(keep.values()), with_residual=options["residual"])
    with flags_in_errors():
        given = read_format(section(options, Format))
        if not follow and not is_stream(data):
            for note in answer_file(models.first, data, given, output):
                _notify(note)
            return
        name = Path("standard input") if data == STANDARD_INPUT else data
        stream = Stream(models.first, name, given, output, _notify)
        for lines in arriving_lines(data, stream.stages.format.encoding, _notify):
            if follow:
                models.offer_refit(stream.use, _notify)
            stream.add(lines)
        stream.add([], at_end=True)


def _notify(note: str) -> None:
    click.echo(printable(note), err=True)
