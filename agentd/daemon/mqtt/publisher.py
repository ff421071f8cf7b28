"""Publishing each model, retained, and a prediction for each new row."""

import time
from collections import deque
from contextlib import suppress

import msgspec
from paho.mqtt.client import Client

from agentd.config.topology import Topology
from agentd.daemon.mqtt.connection import LONGEST_GOODBYE_S, Connection
from agentd.daemon.mqtt.predictions import predictions
from agentd.data.arrivals import Arrivals
from agentd.errors import InputError
from agentd.model import Model
from agentd.protocol.result import Result

MOST_IN_FLIGHT = 20
# After a slow look at the data, wait this many times as long, to leave the solve its time.
REST_PER_LOOK = 4


class Publisher(Connection):
    """While the broker is down or slow, rows wait in the data itself, and only the newest model."""

    def __init__(self, topology: Topology, node: str) -> None:
        spec = topology.nodes[node]
        assert spec.publish
        super().__init__(spec.publish, topology.network.keys, node)
        # A node of another kind holds only its part of the answer, which predicts nothing.
        predicts = spec.data and topology.problem.kind == "rows"
        self._arrivals = Arrivals(topology, node) if predicts else None
        self._result: Result | None = None
        self._model: Model | None = None
        self._look_at = 0.0
        self._waiting: deque[bytes] = deque()
        self._in_flight: dict[int, bytes | None] = {}  # by packet id; None is a model

    def announce(self, result: Result) -> None:
        """The one call that the main thread makes. It does not wait."""
        with suppress(InputError):  # a run that ended with no model leaves the last in use
            self._model = Model(result, self._node)
        self._result = result

    def session_id(self) -> str:
        return ""

    def serve(self, client: Client) -> None:
        in_flight, sent = self._in_flight, None
        self._waiting.extendleft(filter(None, reversed(in_flight.values())))
        in_flight.clear()
        client.on_publish = lambda _, __, packet_id, ___, ____: self._note_delivered(packet_id)
        self.note_working(f"publishing to {self.url}")
        model_topic, prediction_topic = self.url.outputs
        is_wanted = True
        while is_wanted:
            is_wanted = self.turn(client)
            # On every connection, as a broker that restarts may forget what it retained.
            if (result := self._result) and result is not sent and None not in in_flight.values():
                message = client.publish(model_topic, result.to_json(), qos=1, retain=True)
                in_flight[message.mid], sent = None, result
            if not self._waiting and time.monotonic() >= self._look_at:
                self._look()
            while self._waiting and len(in_flight) < MOST_IN_FLIGHT:
                payload = self._waiting.popleft()
                in_flight[client.publish(prediction_topic, payload, qos=1).mid] = payload
        deadline = time.monotonic() + LONGEST_GOODBYE_S / 2
        while in_flight and time.monotonic() < deadline:
            self.turn(client)

    def _note_delivered(self, packet_id: int) -> None:
        self._in_flight.pop(packet_id, None)

    def _look(self) -> None:
        started = time.monotonic()
        # The feed reads the same data, and warns of whatever is wrong with it.
        with suppress(InputError, OSError):
            if self._arrivals and (table := self._arrivals.take()) and (model := self._model):
                answers, fault = predictions(model, table)
                self._waiting.extend(map(msgspec.json.encode, answers))
                self.warn("prediction", fault and f"published no prediction for a row: {fault}")
        self._look_at = time.monotonic() + REST_PER_LOOK * (time.monotonic() - started)
