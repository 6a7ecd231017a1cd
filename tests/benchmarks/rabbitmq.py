"""A RabbitMQ cluster on loopback, from the files that `lungwatch clinic rabbitmq` writes."""

import os
import secrets
import signal
import time
from pathlib import Path

from lungwatch.protocol import topics
from lungwatch_host.worker.polled_link import PolledLink
from tests.processes import free_port, run, wait_until


class Cluster:
    def __init__(self, region, prefix, ports):
        self._region, self._bin = region, Path(prefix) / "lib/rabbitmq/sbin"
        self._names = [f"node{number}@localhost" for number in range(len(ports))]
        self._shared = {
            "PATH": f"{prefix}/bin:{os.environ['PATH']}",
            "HOME": str(region.folder),
            "LANG": "C.UTF-8",
            "ERL_EPMD_PORT": str(free_port()),
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "RABBITMQ_CTL_ERL_ARGS": "-kernel inet_dist_use_interface {127,0,0,1}",
            # Busy waiting would take the cores from everything else.
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "+sbwt none +sbwtdcpu none +sbwtdio none",
        }
        (cookie := region.folder / ".erlang.cookie").write_text(secrets.token_hex(16))
        cookie.chmod(0o400)
        region.run("epmd", f"{prefix}/bin/epmd", env=self._shared)
        self.nodes = [self._start(*each) for each in zip(self._names, ports, strict=True)]
        for name in self._names:
            wait_until(lambda name=name: not self._control(name, "await_startup").returncode, 180)
        running = self._control(self._names[0], "await_online_nodes", str(len(ports)))
        assert not running.returncode, running.stderr

    def kill(self, number):
        kill_group(self.nodes[number])

    def _start(self, name, port):
        folder = self._region.folder / name.partition("@")[0]
        self._region.command("clinic", "rabbitmq", "--out", folder, "--port", port)
        lines = [
            "distribution.listener.interface = 127.0.0.1",
            "cluster_formation.peer_discovery_backend = classic_config",
            *(
                f"cluster_formation.classic_config.nodes.{n} = {x}"
                for n, x in enumerate(self._names, 1)
            ),
        ]
        with (folder / "rabbitmq.conf").open("a") as file:
            print(*lines, sep="\n", file=file)
        variables = self._shared | {
            "RABBITMQ_NODENAME": name,
            "RABBITMQ_DIST_PORT": str(free_port()),
            "RABBITMQ_CONFIG_FILE": str(folder / "rabbitmq.conf"),
            "RABBITMQ_ADVANCED_CONFIG_FILE": str(folder / "advanced.config"),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(folder / "enabled_plugins"),
            "RABBITMQ_MNESIA_BASE": str(folder / "data"),
            "RABBITMQ_LOG_BASE": str(folder / "log"),
            **TWO_NODES,
        }
        program = self._bin / "rabbitmq-server"
        node = self._region.run(folder.name, program, env=variables, start_new_session=True)
        self._region.callback(kill_group, node)
        return node

    def _control(self, name, *command):
        for node in self.nodes:
            assert node.process.poll() is None, node.output
        time.sleep(1)
        return run(self._bin / "rabbitmqctl", "-n", name, *command, env=self._shared)


# Khepri needs a majority, and one of two nodes is none.
TWO_NODES = {"RABBITMQ_FEATURE_FLAGS": "-khepri_db"}


def kill_group(node):
    if node.process.poll() is None:
        os.killpg(node.process.pid, signal.SIGKILL)
        node.process.wait()


def check_refusals(device, other, revoked):
    """What the `fleet` tests hold Mosquitto to."""

    def is_let_in(broker, name, subscription, writing_to=None):
        with PolledLink(broker, name, [subscription]) as link:
            link.be_silent()
            for _ in range(40):
                link.stay_connected()
                link.receive(0.05)
                if link.trouble:
                    print(f"  refused: {link.trouble}")
                    return False
                if writing_to:
                    link.publish(writing_to, b"{}", qos=1)
            return link.is_up

    own, others = (topics.topic(each.id, topics.ALL_DOWN) for each in (device, other))
    assert is_let_in(device.broker, device.id, own)
    for what, arguments in {
        "reading another's topics": (device.broker, device.id, others),
        "reading every topic": (device.broker, device.id, "#"),
        "writing to another's": (
            device.broker,
            device.id,
            own,
            topics.topic(other.id, topics.READING),
        ),
        "another's client id": (device.broker, other.id, own),
        "a revoked certificate": (
            revoked.broker,
            revoked.id,
            topics.topic(revoked.id, topics.ALL_DOWN),
        ),
    }.items():
        print(what)
        assert not is_let_in(*arguments), what
