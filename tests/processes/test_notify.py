"""What a daemon tells systemd, heard on a socket of the test's own."""

import signal
import socket

import pytest

from tests.support.processes import PATIENCE_S


@pytest.fixture
def manager(tmp_path_factory):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(str(tmp_path_factory.mktemp("n") / "notify"))
        listener.settimeout(PATIENCE_S)
        yield listener


def hear(manager, start):
    while not manager.recv(4096).decode().startswith(start):
        pass


def test_a_daemon_is_ready_without_its_neighbours_and_reports_each_step(rooms, manager, tmp_path):
    net = rooms()
    env = {"NOTIFY_SOCKET": manager.getsockname(), "STATE_DIRECTORY": f"{tmp_path}/given:/unused"}
    daemon = net.run("a", env=env)
    hear(manager, "READY=1")
    hear(manager, "STATUS=waiting for b")
    net.start("b")
    hear(manager, "STATUS=converged")
    daemon.signal(signal.SIGHUP)
    hear(manager, "RELOADING=1")
    hear(manager, "READY=1")
    daemon.signal(signal.SIGTERM)
    hear(manager, "STOPPING=1")
    assert daemon.wait() == 0 and (tmp_path / "given/model.json").exists()


def test_the_watchdog_is_fed_during_a_long_solve(rooms, manager):
    net = rooms("a")
    net.stall("a")
    daemon = net.run("a", env={"NOTIFY_SOCKET": manager.getsockname(), "WATCHDOG_USEC": "400000"})
    daemon.wait_to_say("stalling")
    manager.setblocking(False)
    with pytest.raises(BlockingIOError):
        hear(manager, "nothing that was sent before the solve")
    manager.settimeout(PATIENCE_S)
    for _ in range(3):
        hear(manager, "WATCHDOG=1")
    assert net.model("a") is None
