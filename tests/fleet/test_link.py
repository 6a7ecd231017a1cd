"""The host's own connection, on a real Mosquitto."""

import pytest

from lungwatch._protocol import topics

pytestmark = pytest.mark.fleet


def test_messages_of_every_size_arrive_whole_and_in_order_past_the_brokers_window(rig):
    rig.start_broker()
    name = topics.topic("pi", topics.READING)
    receiver = rig.client(rig.clinic.broker.tls, name)
    sender = rig.client(rig.add("pi").broker.tls, "#")
    rig.until(lambda: receiver.is_up and sender.is_up)
    # Around each size at which a packet's length takes another byte, or a TLS record ends.
    edges = (128, 1 << 14, 1 << 21)
    sizes = [0, *(edge - len(name) + step for edge in edges for step in range(-6, -2)), *[9] * 2500]
    sent = [bytes([number % 256]) * size for number, size in enumerate(sizes)]
    for payload in sent:
        sender.publish(name, payload, qos=1)
    heard = []
    rig.until(lambda: heard.extend(receiver.take()) or len(heard) == len(sent))
    assert [each.payload for each in heard] == sent
    assert {each.topic for each in heard} == {name}
