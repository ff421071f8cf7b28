"""Running commands and waiting on conditions, with the standard library alone."""

import subprocess
import time


def run(*command, check=True, timeout_s=240, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=timeout_s, **options
    )
    assert not (check and done.returncode), f"{command}:\n{done.stdout}{done.stderr}"
    return done


def wait_for(condition, what, timeout_s=60):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout_s} s for {what}"
        time.sleep(0.2)
    return value
