"""`auto` for narrow rows: IC-ADMM's linearised proximal step, with curvature on the links.

It runs on a spanning tree. Node i linearises its loss at its iterate vᵢ as in the paper's
Algorithm 2, with its Hessian Hᵢ in place of βᵢ. The penalty Pᵢⱼ of a link is the curvature of all
that lies behind it, so a message (vᵢ, gᵢⱼ, Pᵢⱼ) is a quadratic model of that side's loss:

    send to j     Pᵢⱼ = Hᵢ + Σₖ Pₖᵢ      gᵢⱼ = ∇fᵢ(vᵢ) + Σₖ gₖᵢ + Pₖᵢ(vᵢ − vₖ)      over k ≠ j
    on receipt    keep the newest message
    local step    vᵢ ← argmin of its own model, every neighbour's, and the whole penalty

A message replaces the one before it, so loss, repeats, order and sleep do not matter. Where all v
agree the gradients are exact, so an outdated P costs rounds and never shifts the optimum.
"""

from collections.abc import Sequence

import numpy as np

from agentd.arrays import Array
from agentd.optim.admm.exchange import Exchange
from agentd.optim.linalg.quadratic import minimise_quadratic, symmetric, upper_triangle
from agentd.optim.objectives.cost import ShardCost
from agentd.optim.objectives.penalty import Penalty
from agentd.optim.termination.gap import are_modest

# A link's P is sent again once it is off by this share of the whole curvature, in some direction.
OUTDATED = 0.04
# The iterates are far apart while their squared distance exceeds this share of the objective.
FAR = 0.1
MAX_HALVINGS = 30
# The check's Newton step squares the error, so a disagreement of this many √tolerance is enough.
SETTLED, MOST_SETTLED = 3.0, 0.03
# After this many sweeps, Newton's method with a line search is the surer way.
MOST_SWEEPS = 10
# So it is once the objective has risen to this many times its least.
MOST_RISE = 1e4
# A message opens with these figures. Then come vᵢ and gᵢⱼ.
_SWEEPS, _DISTANCE, _LOSS, _FIGURES = range(4)


class CurvedExchange(Exchange):
    """Sweep s is complete when every node has stepped on every other's result of sweep s − 1.

    `stand_in` is a squared loss that this node counts for nodes that are absent.
    """

    steps_alone = 3

    steps: int
    _least: float  # of the objectives so far
    sweeps: float
    # The squared distance to the other iterates, or to the last, as a share of the objective.
    disagreement: float
    penalties: list[Array | None]
    _messages: list[Array | None]
    _curvatures: list[Array | None]

    def __init__(
        self,
        cost: ShardCost,
        penalty: Penalty,
        start: Array,
        degree: int,
        stand_in: ShardCost | None,
        *,
        is_near: bool,
    ) -> None:
        self.shared, self.diverged, self.sweeps = start, False, 0
        self.disagreement = 0.0 if is_near else FAR
        self.message_size = _FIGURES + 2 * len(start)
        self.penalty_size = len(start) * (len(start) + 1) // 2
        self.steps, self._least = 0, np.inf
        self.penalties = [None] * degree
        self._messages, self._curvatures = [None] * degree, [None] * degree
        self._cost, self._penalty, self._stand_in = cost, penalty, stand_in
        if stand_in:
            design = stand_in.design
            self._fixed_curvature = design.gram(np.full(design.rows, 2.0), np.arange(design.size))
        self._linearised_at: Array | None = None
        self._weights = np.zeros(0)

    def receive(self, messages: Sequence[Array | None]) -> None:
        for link, message in enumerate(messages):
            if message is not None:
                self.diverged |= bool(message[_SWEEPS] < 0)
                self._messages[link] = message if message[_SWEEPS] > 0 else None

    def receive_penalty(self, link: int, penalty: Array) -> None:
        self._curvatures[link] = symmetric(penalty)

    def send(self) -> Sequence[Array]:
        if self._linearise() and len(self._sides()) == len(self._messages):
            self._step()
        links = range(len(self._messages))
        if self._linearise():
            whole = self._model(self._sides())[2]
            return [self._message_to(link, whole) for link in links]
        self.diverged = True
        return [np.full(self.message_size, -1.0) for _ in links]

    def has_settled(self, tolerance: float) -> bool:
        """The model of a quadratic loss is exact, and a second step only refines the digits."""
        if self.diverged or not self.steps:
            return False
        if self._cost.loss.is_quadratic:
            return self.steps > 1
        return self.disagreement <= min(SETTLED * tolerance**0.5, MOST_SETTLED)

    @property
    def has_failed(self) -> bool:
        return self.diverged or self.sweeps >= MOST_SWEEPS

    def _model(self, sides: list[int]) -> tuple[float, Array, Array]:
        """Of this node and these sides: their own losses, and the model's slope and curvature."""
        loss, gradient, hessian = self._loss, self._gradient, self._hessian
        if stand_in := self._stand_in:
            loss += stand_in.of_predictions(stand_in.design.dot(self.shared))
            gradient = gradient + stand_in.gradient(self.shared)
            hessian = hessian + self._fixed_curvature
        for link in sides:
            side_loss, side_gradient, curvature = self._side(link)
            loss, gradient = loss + side_loss, gradient + side_gradient
            hessian = hessian + curvature
        return loss, gradient, hessian

    def _distance(self, sides: list[int]) -> float:
        """About how far these sides' iterates lie from this one, in the norm of their curvature."""
        total = 0.0
        for link in sides:
            message, curvature = self._heard(link)
            apart = self.shared - message[_FIGURES : _FIGURES + len(self.shared)]
            total += (max(float(apart @ curvature @ apart), 0.0) ** 0.5 + message[_DISTANCE]) ** 2
        return float(np.sqrt(total))

    def _sides(self) -> list[int]:
        pairs = enumerate(zip(self._messages, self._curvatures, strict=True))
        return [link for link, pair in pairs if pair[0] is not None and pair[1] is not None]

    def _heard(self, link: int) -> tuple[Array, Array]:
        message, curvature = self._messages[link], self._curvatures[link]
        assert message is not None and curvature is not None
        return message, curvature

    def _side(self, link: int) -> tuple[float, Array, Array]:
        message, curvature = self._heard(link)
        point, gradient = message[_FIGURES:].reshape(2, -1)
        apart = self.shared - point
        return message[_LOSS], gradient + curvature @ apart, curvature

    def _linearise(self) -> bool:
        """False if the loss overflows here or elsewhere."""
        cost, v = self._cost, self.shared
        if self._linearised_at is not v and not self.diverged:
            self._linearised_at, self._u = v, cost.design.dot(v)
            self._loss = cost.of_predictions(self._u)
            self._gradient = cost.design.transposed_dot(cost.loss.derivative(self._u, cost.target))
            # Far from the optimum, a loss that flattens out makes Newton's steps too short.
            weights = cost.loss.newton_weights(self._u, cost.target, self._caution) * (
                1 - cost.loss.flattening * min(self.disagreement / FAR, 1.0) ** 0.5
            )
            if not (len(weights) and np.array_equal(weights, self._weights)):
                self._weights = weights
                self._hessian = cost.design.gram(weights, np.arange(len(v)))
            self.diverged = not are_modest(self._loss, self._gradient, self._hessian)
        return not self.diverged

    @property
    def _caution(self) -> float:
        return max(0.1**self.sweeps, 1e-10)

    def _step(self) -> None:
        """The step is halved until it lowers this node's true loss plus the others' models."""
        cost, penalty, start, sides = self._cost, self._penalty, self.shared, self._sides()
        loss, gradient, hessian = self._model(sides)
        landing, move = minimise_quadratic(hessian, gradient, start, penalty)
        slope = (gradient - self._gradient) @ move
        bend, change = move @ (hessian - self._hessian) @ move, cost.design.dot(move)
        before = self._loss + penalty.value(start)
        for share in 0.5 ** np.arange(MAX_HALVINGS):
            point = landing if share == 1 else penalty.project(start + share * move)
            after = cost.of_predictions(self._u + share * change) + penalty.value(point)
            if after + share * (slope + share * bend / 2) <= before + 1e-12 * abs(before):
                self.shared = point
                break
        moved = max(float(move @ hessian @ move), self._distance(sides) ** 2)
        self._least = min(self._least, abs(loss) + penalty.value(start))
        self.diverged |= loss > MOST_RISE * self._least
        self.disagreement = moved / (self._least + 1e-300)
        self.steps += 1
        self.sweeps = min([self.sweeps + 1, *(self._heard(link)[0][_SWEEPS] for link in sides)])

    def _message_to(self, link: int, whole: Array) -> Array:
        behind = [side for side in self._sides() if side != link]
        if len(behind) < len(self._messages) - 1:
            return np.zeros(self.message_size)
        loss, gradient, curvature = self._model(behind)
        sent = self.penalties[link]
        if sent is None or _is_outdated(curvature - symmetric(sent), whole, self._penalty):
            self.penalties[link] = upper_triangle(curvature)
        sweeps = min([self.sweeps + 1, *(self._heard(side)[0][_SWEEPS] for side in behind)])
        return np.concatenate([[sweeps, self._distance(behind), loss], self.shared, gradient])


def _is_outdated(change: Array, whole: Array, penalty: Penalty) -> bool:
    """Whether the change exceeds its share of the whole in some direction."""
    if not change.any():
        return False
    ridge = 2 * penalty.l2 + 1e-6 * whole.diagonal() + 1e-300
    allowed = OUTDATED * (whole + np.diag(ridge))
    try:
        np.linalg.cholesky(np.array([allowed - change, allowed + change]))
    except np.linalg.LinAlgError:
        return True
    return False
