"""What the dual methods' local steps share. Each lowers f(x) + g(x) + h(Ex + Z) in x."""

from agentd.arrays import Array
from agentd.optim.admm.envelopes import Envelope
from agentd.optim.admm.exchange import LocalStep, Metric
from agentd.optim.linalg.design import Design


class DualStep(LocalStep):
    x: Array
    _envelope: Envelope

    def __init__(self, design: Design, envelope: Envelope, start: Array) -> None:
        self.x = start
        self._design, self._envelope = design, envelope

    def prepare(self, metric: Metric, degree: int) -> None:
        self._envelope.weights = 1 / (metric.weights * degree)
