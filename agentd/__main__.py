"""The process's first steps, which come before any slow import."""

import os
import signal


def _exit_on_signal(number: int, frame: object) -> None:
    # Unwinding lets every `finally` stop its children and remove its files.
    raise SystemExit(128 + number)


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _exit_on_signal)
    # Set before numpy loads: BLAS threads cost memory, and fight when nodes share a machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from agentd.cli import run_command

    run_command()


if __name__ == "__main__":
    main()
