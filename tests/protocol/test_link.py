"""Whatever is lost, repeated, reordered or restarted, a link delivers the newest of each topic."""

from random import Random

import pytest

from agentd.protocol.link import Link


def end(incarnation, stored=None):
    return Link("other", incarnation, 10.0, ("volatile",), pytest.fail, stored)


@pytest.mark.parametrize("seed", range(40))
def test_both_ends_come_to_hold_what_the_other_put_last(seed):
    random = Random(seed)
    links, wanted, on_the_way = [end(1), end(2)], [{}, {}], []
    for tick in range(1500):
        now, is_calm, side = tick / 10, tick > 500, random.randrange(2)
        if not is_calm and random.random() < 0.1:
            topic = random.choice(["a", "b", "volatile"])
            wanted[side][topic] = random.randbytes(random.choice([0, 10, 3000, 40_000]))
            links[side].put(topic, wanted[side][topic])
        if not is_calm and random.random() < 0.01:
            links[side] = end(3 + tick, random.choice([None, links[side].stored()]))
            for topic, value in wanted[side].items():
                links[side].put(topic, value)
        for sender, link in enumerate(links):
            for packet in link.packets(now, is_overdue=False):
                copies = 1 if is_calm else random.choice([0, 1, 1, 2])
                late = (0 if is_calm else 5 * random.random() ** 6 for _ in range(copies))
                on_the_way += [(now + late_s, 1 - sender, packet) for late_s in late]
        due = [item for item in on_the_way if item[0] <= now]
        on_the_way = [item for item in on_the_way if item[0] > now]
        for _, receiver, packet in due:
            links[receiver].receive(packet, now)
    for side, link in enumerate(links):
        assert {topic: link.inbox.get(topic, b"") for topic in wanted[1 - side]} == wanted[1 - side]
        assert link.is_settled


def test_answering_a_busy_neighbour_does_not_put_off_a_probe():
    ours, theirs = end(1), end(2)
    for tick in range(300):
        now = tick / 100
        theirs.put(f"topic {tick}", b"news")
        if tick == 10:
            ours.put("a", b"value")
        # First the value is lost, and then the inventory that the gap calls for.
        for packet in ours.packets(now, is_overdue=False):
            if not (tick == 10 and packet.pieces):
                theirs.receive(packet, now)
        for packet in theirs.packets(now, is_overdue=False):
            packet.inventory = None if 10 <= tick < 15 else packet.inventory
            ours.receive(packet, now)
    assert theirs.inbox["a"] == b"value"
