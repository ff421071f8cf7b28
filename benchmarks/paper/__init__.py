"""The paper's experiments: its four tables, the subgradient comparison and linear convergence."""

from collections.abc import Iterator, Sequence

from benchmarks.options import Options
from benchmarks.paper import plots
from benchmarks.paper.experiment import Experiment, Trace
from benchmarks.paper.settings import ACC, CSERR, LINEAR, TABLES, Setting
from benchmarks.tables import Row, figure, print_table
from benchmarks.textures import Textures

QUICK_ITERATIONS = 5
LINEAR_ITERATIONS, LINEAR_ACC = 2000, 1e-9
HEADER = ("Setting", "Method", "Iterations", "Paper", "CPU s", "Paper", "acc", "cserr")


def run(options: Options) -> None:
    textures = Textures.read(options.images)
    options.plots.mkdir(parents=True, exist_ok=True)
    settings = [setting.shrunk() for setting in TABLES] if options.quick else TABLES
    found: list[list[Trace]] = []

    def rows() -> Iterator[Row]:
        for setting in settings:
            found.append(_compare(Experiment(setting, textures), quick=options.quick))
            yield from _rows(setting, found[-1])

    caption = (
        f"Patches of {textures}, until acc < {ACC:g} and, for rows, cserr < {CSERR:g}."
        " CPU time is per node. A count after > is of a run that did not get there."
    )
    print_table(caption, HEADER, rows())
    print_table(
        "The exact method's CPU time over the inexact one's.",
        ("Setting", "FISTA steps an iteration", "Measured", "Paper"),
        map(_ratio, settings, found),
    )
    plots.convergence(found[0], f"{settings[0]}: {textures}", options.plots / "paper-methods.png")
    _linear(textures, options)


def _compare(experiment: Experiment, *, quick: bool) -> list[Trace]:
    """The exact method's trace comes first, and the inexact one's second."""
    setting = experiment.setting
    exact, *others = (
        experiment.run(entry, QUICK_ITERATIONS if quick else entry.limit)
        for entry in (setting.exact, setting.inexact, *setting.extras)
    )
    return [exact, *others, experiment.run(setting.loose, 2 * exact.last.iteration)]


def _rows(setting: Setting, traces: Sequence[Trace]) -> Iterator[Row]:
    for trace in traces:
        entry, last = trace.entry, trace.last
        yield (
            str(setting) if trace is traces[0] else "",
            str(entry),
            f"{'' if trace.has_arrived else '> '}{last.iteration:,}",
            f"{entry.iterations:,}" if entry.iterations else "–",
            figure(last.seconds),
            f"{entry.seconds:g}" if entry.seconds else "–",
            f"{last.acc:.1e}",
            f"{last.cserr:.1e}",
        )


def _ratio(setting: Setting, traces: Sequence[Trace]) -> Row:
    exact, inexact = traces[:2]
    assert setting.exact.seconds and setting.inexact.seconds
    ratio = exact.last.seconds / inexact.last.seconds
    is_known = exact.has_arrived and inexact.has_arrived
    return (
        str(setting),
        figure(exact.fista_steps),
        f"{ratio:.2f}×" if is_known else "none: a run did not get there",
        f"{figure(setting.exact.seconds / setting.inexact.seconds)}×",
    )


def _linear(textures: Textures, options: Options) -> None:
    setting = LINEAR.shrunk() if options.quick else LINEAR
    experiment = Experiment(setting, textures)
    limit = QUICK_ITERATIONS if options.quick else LINEAR_ITERATIONS
    traces = [
        experiment.run(entry, limit, LINEAR_ACC)
        for entry in (setting.exact, setting.inexact, *setting.extras)
    ]
    caption = f"Linear convergence, with no l1, until acc < {LINEAR_ACC:g}."
    print_table(caption, HEADER, _rows(setting, traces))
    plots.linear(traces, f"{setting}, no l1: {textures}", options.plots / "paper-linear.png")
    print(f"The plots are in {options.plots}.\n")
