"""Losses that are slow on purpose."""

import time
from pathlib import Path

from agentd.optim.objectives.losses import Logistic


class HeldBack(Logistic):
    """Slow until a file named `hurry` lies beside this one, so a test decides when a run ends."""

    def derivative(self, u, b):
        if not Path(__file__).with_name("hurry").exists():
            time.sleep(0.1)
        return super().derivative(u, b)


class Stalling:
    """The squared loss, whose first evaluation on real rows outlasts a short watchdog."""

    stall_s = 9

    def value(self, u, b):
        if len(u) > 10:
            time.sleep(Stalling.stall_s)
            Stalling.stall_s = 0
        return (u - b) ** 2

    def derivative(self, u, b):
        return 2 * (u - b)
