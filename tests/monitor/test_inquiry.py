"""The pace of queries, against a node behind a link of known speed, on a virtual clock."""

from itertools import pairwise
from types import SimpleNamespace

import pytest

from agentd.daemon.responder import Responder
from agentd.monitor.collect.inquiry import Inquiry
from agentd.protocol import wire
from tests.support.fake_nodes import finished, result_of, solving

LONG = finished("a", result_of("a", coefficients={f"x{j}": j / 7 for j in range(10_000)}))


class Exchange:
    def __init__(self, report, bytes_per_s, delay_s):
        self.inquiry, self.report, self.now = Inquiry("a"), report, 0.0
        self.sizes, self.reports, self._on_the_way = [], [], []
        self._bytes_per_s, self._delay_s, self._free_at = bytes_per_s, delay_s, 0.0
        self.restart()

    def restart(self):
        sockets = SimpleNamespace(keyring=None, reply=self._carry)
        self._responder = Responder(SimpleNamespace(name="a"), sockets, lambda *_: self.report)

    def run(self, until):
        while not until():
            self.now += 0.01
            assert self.now < 1000
            self.inquiry.want(self.report.result is not None)
            if self.inquiry.is_due(self.now):
                self._responder.serve(self.inquiry.next_query(self.now), b"", self.now)
            while self._on_the_way and self._on_the_way[0][0] <= self.now:
                data = self._on_the_way.pop(0)[1]
                if report := self.inquiry.take(*wire.decode(data), len(data), self.now):
                    self.reports.append(report)

    def _carry(self, connection, data):
        self.sizes.append(len(data))
        self._free_at = max(self._free_at, self.now) + len(data) / self._bytes_per_s
        self._on_the_way.append((self._free_at + 2 * self._delay_s, data))


@pytest.mark.parametrize("delay_s", [0.3, 2.0])
def test_a_long_answer_crosses_a_thin_link_once_and_a_second_at_a_time(delay_s):
    exchange = Exchange(LONG, 2500, delay_s)
    exchange.run(lambda: exchange.reports)
    assert exchange.reports == [LONG]
    assert max(exchange.sizes) <= 2500
    assert sum(exchange.sizes) < 1.1 * len(wire.encode("a", wire.Answer(LONG)))


def test_parts_grow_on_a_fast_link():
    exchange = Exchange(LONG, 1e7, 0.001)
    exchange.run(lambda: exchange.reports)
    assert len(exchange.sizes) <= 5


def test_a_node_that_restarts_in_the_middle_is_asked_from_the_beginning():
    exchange = Exchange(LONG, 2500, 0.3)
    exchange.run(lambda: len(exchange.sizes) == 5)
    exchange.report = finished("a", LONG.result, run="later")
    exchange.restart()
    exchange.run(lambda: exchange.reports)
    assert exchange.reports == [exchange.report]


def test_a_slow_link_rests_for_as_long_as_an_answer_took():
    exchange = Exchange(solving("a"), 2500, 0.3)
    exchange.run(lambda: exchange.now > 60)
    round_trip_s = 0.6 + exchange.sizes[-1] / 2500
    assert len(exchange.sizes) == pytest.approx(60 / (2 * round_trip_s), abs=3)


def test_a_node_is_silent_only_from_the_first_query_that_it_leaves_unanswered():
    exchange = Exchange(LONG, 2500, 0.3)
    exchange.run(lambda: exchange.now > 20 and not exchange.inquiry.is_waiting)
    assert not exchange.reports and exchange.inquiry.silent_since > 100
    for now in (100, 110):
        exchange.inquiry.next_query(now)
    assert exchange.inquiry.silent_since == 100


def test_an_unanswered_query_is_repeated_ever_more_rarely():
    inquiry, sent = Inquiry("a"), []
    for now in (step / 4 for step in range(160)):
        inquiry.want(False)
        if inquiry.is_due(now):
            inquiry.next_query(now)
            sent.append(now)
    assert [b - a for a, b in pairwise(sent)] == [0.5, 1, 2, 4, 8, 10, 10]


def test_copies_of_an_answer_that_was_held_up_set_off_no_further_queries():
    exchange = Exchange(finished("a", result_of("a")), 2500, 0.3)
    exchange.run(lambda: len(exchange.reports) == 3)
    exchange._free_at = exchange.now + 8  # the nodes' own traffic fills the link
    exchange.run(lambda: len(exchange._on_the_way) == 3)
    exchange.run(lambda: exchange.now > 60)
    assert len(exchange._on_the_way) <= 1
    assert exchange.inquiry.round_trip_s >= 0.6
