"""Speed, each figure as a ratio to a bare baseline from the same run."""

from itertools import chain

from benchmarks.options import Options
from benchmarks.speed import exchange, starting, step
from benchmarks.tables import MEASURES, print_table


def run(options: Options) -> None:
    rows = chain.from_iterable(part.rows(options) for part in (exchange, step, starting))
    print_table("Synthetic data, logistic loss with l1.", MEASURES, rows)
