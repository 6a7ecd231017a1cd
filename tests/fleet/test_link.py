"""Connections to the broker."""

import socket

import pytest

from lungwatch._protocol import topics
from lungwatch._protocol.broker import Broker
from lungwatch._protocol.link import Link
from tests.processes import wait_until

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


def test_a_device_goes_on_sending_to_a_broker_that_lost_its_acknowledgements():
    with socket.create_server(("127.0.0.1", 0)) as server:
        with Link(Broker("127.0.0.1", server.getsockname()[1]), "pi", ["a"]) as link:
            broker, heard = server.accept()[0], b""
            broker.settimeout(30)
            for answer in (b"\x20\x02\x00\x00", b"\x90\x03\x00\x01\x01"):  # CONNACK, SUBACK
                broker.recv(100)
                broker.sendall(answer)
            wait_until(lambda: link.is_up)
            for _ in range(50):
                link.publish("a", b"reading")
            while heard.count(b"reading") < 50:
                heard += broker.recv(1000)
        broker.close()
    assert heard.count(b"reading") == 50
