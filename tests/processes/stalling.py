"""The squared loss, which a test can hold up on one node with a file named `stall-NODE`."""

import hashlib
import os
import sys
import time
from pathlib import Path

from agentd.optim.objectives.losses import Squared

ROWS_OF_THE_LOSS_CHECK = 3


def _node():
    """Under `simulate` every node counts as `a`."""
    given = [word for word in sys.argv if word.startswith("--node=")]
    return given[0].removeprefix("--node=") if given else "a"


class Stalling(Squared):
    def value(self, u, b):
        flag = Path(__file__).with_name(f"stall-{_node()}")
        if len(u) > ROWS_OF_THE_LOSS_CHECK and flag.exists():
            print("stalling", file=sys.stderr, flush=True)
            if "STALL_IN_C" in os.environ:  # like a large factorisation, it is deaf to signals
                hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
            while flag.exists():
                time.sleep(0.02)
        return super().value(u, b)
