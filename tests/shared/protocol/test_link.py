"""Connections to the broker."""

import select
import socket
import socketserver
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from lungwatch.protocol import link as link_module
from lungwatch.protocol import topics
from lungwatch.protocol.broker import Broker, Node
from lungwatch.protocol.link import Link
from lungwatch_host.worker import polled_link
from lungwatch_host.worker.polled_link import PolledLink
from tests.processes import wait_until

pytestmark = pytest.mark.fleet

CONNACK, SUBACK = b"\x20\x02\x00\x00", b"\x90\x03\x00\x01\x01"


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


def test_a_message_left_in_a_tls_record_is_read_though_the_socket_is_empty(rig, monkeypatch):
    monkeypatch.setattr(polled_link, "_MOST_MESSAGES", 1)
    tls, folder = rig.clinic.broker.tls, rig.folder / "clinic"
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "broker.pem", folder / "broker.key")

    def serve(server):
        broker = context.wrap_socket(server.accept()[0], server_side=True)
        broker.recv(100)
        broker.sendall(CONNACK)
        broker.recv(100)
        publications = b"".join(b"\x30\x04\x00\x01a" + each for each in (b"1", b"2", b"3"))
        broker.sendall(SUBACK + publications)  # one record
        return broker

    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor(1) as pool:
        server.settimeout(30)
        serving = pool.submit(serve, server)
        with PolledLink(Broker("127.0.0.1", server.getsockname()[1], tls), "d", ["a"]) as link:
            link.stay_connected()
            heard = wait_until(lambda: link.receive(0.05))
            assert select.select([link], [], [], 0)[0] == []
            heard += link.receive(0) + link.receive(0)
        serving.result().close()
    assert [each.payload for each in heard] == [b"1", b"2", b"3"]


def test_a_device_goes_on_sending_to_a_broker_that_lost_its_acknowledgements():
    with socket.create_server(("127.0.0.1", 0)) as server:
        with Link(Broker("127.0.0.1", server.getsockname()[1]), "pi", ["a"]) as link:
            broker, heard = accepted(server, link)[0], b""
            for _ in range(50):
                link.publish("a", b"reading", qos=1)
            while heard.count(b"reading") < 50:
                heard += broker.recv(1000)
        broker.close()
    assert heard.count(b"reading") == 50


@pytest.fixture(params=[Link, PolledLink])
def connected_node(request, monkeypatch):
    """Where a client of either kind comes up, given a cluster's nodes."""
    for module in (link_module, polled_link):
        monkeypatch.setattr(module, "LONGEST_HANDSHAKE_S", 2)

    def connect(first, second):
        broker = Broker("127.0.0.1", first, others=(Node("127.0.0.1", second),))
        with request.param(broker, "d", ["a"]) as link:
            assert link.node.port == first
            stay_connected = getattr(link, "stay_connected", None)
            wait_until(
                lambda: link.is_up or (stay_connected and (stay_connected() or link.receive(0.05))),
                30,
            )
            return link.node.port

    return connect


@pytest.mark.parametrize(
    "answers",
    [
        pytest.param([b"\x20\x02\x00\x03"], id="server unavailable"),
        pytest.param([b"\x20\x02\x00\x05"], id="not authorised"),
        pytest.param([None], id="hangs up"),
        pytest.param([b""], id="says nothing"),
        pytest.param([b"HTTP/1.1 503 Service Unavailable\r\n\r\n"], id="is no broker"),
        pytest.param([CONNACK], id="ignores the subscription"),
        pytest.param([CONNACK, b"\x90\x03\x00\x01\x80"], id="refuses the subscription"),
    ],
)
def test_a_client_leaves_a_node_that_answers_and_does_not_serve(site, connected_node, answers):
    class Ailing(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError):
                for answer in answers:
                    if not self.request.recv(100) or answer is None:
                        return
                    self.request.sendall(answer)
                while self.request.recv(100):
                    pass

    with site.broker, socketserver.ThreadingTCPServer(("127.0.0.1", 0), Ailing) as ailing:
        wait_until(lambda: "running" in site.broker.output)
        threading.Thread(target=ailing.serve_forever, args=[0.05]).start()
        try:
            assert connected_node(ailing.server_address[1], site.port) == site.port
        finally:
            ailing.shutdown()


def accepted(server, link):
    """The broker's end of the next connection, and the keep-alive that the client asked for."""
    broker = server.accept()[0]
    broker.settimeout(30)
    keep_alive_s = int.from_bytes(broker.recv(100)[10:12])
    broker.sendall(CONNACK)
    broker.recv(100)
    broker.sendall(SUBACK)
    wait_until(link.has_just_come_up)
    return broker, keep_alive_s


def test_a_message_that_was_cut_off_is_not_sent_first_again_and_gets_more_time():
    with socket.create_server(("127.0.0.1", 0)) as server:
        with Link(Broker("127.0.0.1", server.getsockname()[1]), "pi", ["a"]) as link:
            broker, first_s = accepted(server, link)
            link.publish("a", bytes(250_000), qos=1)
            broker.close()
            broker, second_s = accepted(server, link)
            receipt = link.publish("a", b"reading", qos=1)
            heard = broker.recv(1000)
            assert heard.endswith(b"reading")
            assert receipt.is_in_flight
            broker.sendall(b"\x40\x02" + heard[5:7])  # PUBACK
            wait_until(lambda: receipt.acknowledged_s)
            broker.close()
            broker, third_s = accepted(server, link)
        broker.close()
    assert (first_s, second_s, third_s) == (30, 250, 30)
