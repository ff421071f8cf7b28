"""A network on this machine, watched to its end: what `up` and `demo` do."""

import sys
from pathlib import Path

from agentd.config.topology import Topology
from agentd.daemon.launcher import running_locally
from agentd.monitor.watch import watch
from agentd.protocol.result import Result


def solve_locally(
    topology: Topology, *, record: Path | None = None, timeout_s: float | None = None
) -> tuple[Result, list[str]]:
    """The result, and the nodes' remarks on their data."""
    if ":" in (topology.problem.loss or ""):
        sys.path.append(str(topology.path.parent))  # the nodes may run a copy from another folder
    with running_locally(topology) as network:
        result = watch(
            network.topology,
            until_done=True,
            timeout_s=timeout_s,
            record=record,
            accept_partial=False,
            on_poll=network.check,
        )
        assert result
        network.check_result_is_ours()
        return result, network.notices()
