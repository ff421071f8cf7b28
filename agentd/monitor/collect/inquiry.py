"""The exchange with one node: one query at a time, at the pace at which answers return.

No I/O, and time is an argument.
"""

import math

from agentd.protocol import wire
from agentd.protocol.report import Report
from agentd.protocol.wire import Answer, Part, PeerError, Query

# A query may be lost or refused, so it is repeated, ever more rarely.
RESEND_S = 0.5
LONGEST_RESEND_S = 10.0
# An answer that took this long has crossed a slow link, which is then left alone for as long.
SLOW_S = 0.25
LONGEST_REST_S = 1.0
# A part is sized to take about this long, so that it holds up nothing else on its way.
PART_S = 1.0
SMALLEST_PART_BYTES = 2048
PART_GROWTH = 4


def patience_s(round_trip_s: float) -> float:
    """How long an answer is expected to take at most."""
    return min(max(RESEND_S, 3 * round_trip_s), LONGEST_RESEND_S)


class Inquiry:
    def __init__(self, name: str) -> None:
        self.name = name
        self.fault = ""
        self.round_trip_s = 0.0
        self.asked_at = -math.inf
        # While it waits for its turn on a thin link, a node is not to blame for its silence.
        self.silent_since = -math.inf
        self.waiting_since = math.inf  # the first of the queries that have no answer yet
        self._wanted: bool | None = None  # whether with the result; None if nothing is wanted
        self._ticket = 0
        self._resend_s = 0.0
        self._rest_until = -math.inf
        self._part_bytes = SMALLEST_PART_BYTES
        self._transfer, self._received = b"", bytearray()

    @property
    def is_waiting(self) -> bool:
        return self.waiting_since < math.inf

    def want(self, with_result: bool) -> None:
        self._wanted = with_result

    def is_overdue(self, now: float) -> bool:
        return self.is_waiting and now - self.asked_at >= self._resend_s

    def is_due(self, now: float) -> bool:
        if self._wanted is None and not self._transfer:
            return False
        if self.is_waiting:
            return self.is_overdue(now)
        is_urgent = bool(self._wanted or self._transfer) and not self.fault
        return is_urgent or now >= self._rest_until

    def next_query(self, now: float) -> Query:
        self.silent_since = min(self.silent_since, now)
        if self.is_waiting:
            self._resend_s = min(2 * self._resend_s, LONGEST_RESEND_S)
            self._part_bytes = SMALLEST_PART_BYTES
        else:
            self.waiting_since, self._resend_s = now, patience_s(self.round_trip_s)
            self._ticket += 1
        with_result, self._wanted, self.asked_at = bool(self._wanted), None, now
        offset = len(self._received)
        return Query(with_result, self._part_bytes, self._transfer, offset, self._ticket)

    def start_over(self, now: float) -> None:
        """The connection has changed, so what was asked over it will not be answered."""
        self.silent_since, self.waiting_since = min(self.silent_since, now), math.inf

    def fail(self, fault: str, now: float) -> None:
        """The query has come to nothing."""
        self.fault, self.waiting_since, self._rest_until = fault, math.inf, now + RESEND_S

    def take(self, sender: str, body: wire.Body, size: int, now: float) -> Report | None:
        """The report, once it is whole. Raises PeerError."""
        if isinstance(body, Part):
            if not self._add(body):
                return None
            self._note_answer(size, now)
            if len(self._received) < body.total:
                return None
            whole, self._transfer, self._received = bytes(self._received), b"", bytearray()
            return self._report_in(*wire.decode(whole)) if body.total else None
        if isinstance(body, Answer) and 0 < body.ticket < self._ticket:
            return None  # a late copy: taking it would keep one more query under way for good
        report = self._report_in(sender, body)
        self._note_answer(size, now)
        return report

    def _add(self, part: Part) -> bool:
        """False for a copy, or the answer to a repeated query."""
        if part.transfer == self._transfer and not part.total:
            return True  # the node no longer holds it
        is_next = part.offset == len(self._received) and self._transfer in (b"", part.transfer)
        if not (is_next and part.data and part.transfer):
            return False
        self._transfer = part.transfer
        self._received += part.data
        return True

    def _note_answer(self, size: int, now: float) -> None:
        if self.is_waiting:
            self.round_trip_s = took_s = max(now - self.waiting_since, 1e-6)
            self._rest_until = now + (min(took_s, LONGEST_REST_S) if took_s > SLOW_S else 0)
            most = min(size * PART_S / took_s, PART_GROWTH * self._part_bytes, wire.MAX_PART_BYTES)
            self._part_bytes = max(int(most), SMALLEST_PART_BYTES)
        self.silent_since = self.waiting_since = math.inf
        self.fault, self._wanted = "", None

    def _report_in(self, sender: str, body: wire.Body) -> Report:
        """The connection or the seal says who speaks, so an answer in another's name is refused."""
        if not isinstance(body, Answer):
            raise PeerError("malformed", "not a report")
        for claimed in (sender, body.report.node):
            if claimed != self.name:
                raise PeerError("sender", f"{claimed[:64]} is at this address")
        return body.report
