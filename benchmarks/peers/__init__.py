"""`auto`, untuned, against two other projects' ADMM at the best penalties found for them."""

import statistics
import time
from dataclasses import dataclass

from agentd.arrays import Array
from agentd.config.graph import named_graph
from agentd.config.topology import Solver
from agentd.errors import AgentdError
from agentd.protocol.result import Result
from benchmarks import central, datasets, simulated
from benchmarks.fleet import fleet_of
from benchmarks.options import Options
from benchmarks.peers.environments import DISROPT, TVOPT, Peer, PeerUnavailable
from benchmarks.problems import Task, node_names
from benchmarks.processes import wait_until
from benchmarks.tables import Row, figure, print_table

TOLERANCE = 1e-4
SOLVER = Solver(tolerance=TOLERANCE)
REPEATS = 7
POLL_S = 0.01


@dataclass(frozen=True)
class Tuning:
    rho: float
    most_iterations: int  # a peer has no termination check, so it runs this long


@dataclass(frozen=True)
class Contest:
    task: Task
    tunings: dict[Peer, Tuning]
    nodes: int


def run(options: Options) -> None:
    nodes = 3 if options.quick else 10
    contests = [
        Contest(task, {TVOPT: tvopt, DISROPT: disropt}, nodes)
        for task, tvopt, disropt in (
            (datasets.diabetes(), Tuning(30, 120), Tuning(30, 230)),
            (datasets.breast_cancer(l2=0.5), Tuning(2, 70), Tuning(1, 80)),
            (datasets.breast_cancer(l1=1), Tuning(0.5, 220), Tuning(0.2, 240)),
        )
    ][: 1 if options.quick else None]
    print_table(
        f"Iterations to {TOLERANCE:g} on a ring of {nodes}, standardised data. A peer is stopped as"
        " soon as its worst node is that close to a known optimum; `auto` must also prove it.",
        ("Problem", "`auto`", "Its rounds", str(TVOPT)),
        (_iterations(contest, options) for contest in contests),
    )
    print_table(
        f"Seconds to {TOLERANCE:g} with {nodes} processes, start-up left out.",
        ("Problem", "`auto`", str(DISROPT), "Ratio"),
        (_seconds(contest, 1 if options.quick else REPEATS, options) for contest in contests),
    )


def _iterations(contest: Contest, options: Options) -> Row:
    task, ring = contest.task, named_graph("ring", node_names(contest.nodes))
    result = simulated.solve(simulated.world_of(task, ring, SOLVER)).result
    _verify(task, result)
    ours = task.name, f"{result.iterations:,}", f"{result.rounds:,}"
    try:
        theirs, _ = _race(TVOPT, contest, options)
    except PeerUnavailable as reason:
        return *ours, f"no figure: {reason}"
    cell = f"{theirs:,} (ρ = {contest.tunings[TVOPT].rho:g})"
    return *ours, cell


def _seconds(contest: Contest, repeats: int, options: Options) -> Row:
    ours_s = statistics.median(_solve_s(contest) for _ in range(repeats))
    ours = contest.task.name, figure(ours_s)
    try:
        iterations, saved = _race(DISROPT, contest, options)
    except PeerUnavailable as reason:
        return *ours, f"no figure: {reason}", ""
    theirs_s = saved["seconds"][iterations - 1]
    cell = f"{figure(theirs_s)} ({iterations:,} iterations, ρ = {contest.tunings[DISROPT].rho:g})"
    return *ours, cell, f"{theirs_s / ours_s:.0f}×"


def _race(peer: Peer, contest: Contest, options: Options) -> tuple[int, dict[str, Array]]:
    """The first iteration at which every node is within the tolerance, and all that was saved."""
    task, tuning = contest.task, contest.tunings[peer]
    peer.prepare(options.peers, install=options.install_peers)
    saved = peer.run(options.peers, task, contest.nodes, tuning.rho, tuning.most_iterations)
    enough = (1 + TOLERANCE) * central.optimum(task)
    for iteration, iterates in enumerate(saved["iterates"], 1):
        if all(central.objective(task, w) <= enough for w in iterates):
            return iteration, saved
    raise PeerUnavailable(f"not within the tolerance after {tuning.most_iterations} iterations")


def _solve_s(contest: Contest) -> float:
    """All daemons are up and linked, and one lacks its file, so that none can begin.

    The clock runs from the last time that node is seen without data until all are seen to have
    the model. So it errs against us, by the reading of that file and by the polling.
    """
    with fleet_of(contest.task, named_graph("ring", node_names(contest.nodes)), SOLVER) as fleet:
        late = fleet.names[0]
        held_back = fleet.data_path(late).rename(fleet.folder / "held-back")
        fleet.start()

        def is_linked(name: str) -> bool:
            return None not in fleet.report(name).heard_s_ago.values()

        def has_data() -> bool:
            asked_at.append(time.perf_counter())
            return fleet.report(late).rows > 0

        wait_until(lambda: all(map(is_linked, fleet.names)), "the links")
        asked_at = [time.perf_counter()]
        held_back.rename(fleet.data_path(late))
        wait_until(has_data, "the last file to be read", POLL_S)
        result = fleet.result(every_s=POLL_S)
        seconds = time.perf_counter() - asked_at[-2]
    _verify(contest.task, result)
    return seconds


def _verify(task: Task, result: Result) -> None:
    gap = central.true_gap(task, result)
    if result.status != "converged" or not gap <= TOLERANCE:
        raise AgentdError(f"{task.name} ended as {result.status}, at a true gap of {gap:.1e}")
