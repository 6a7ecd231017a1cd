"""1,000 devices send 100,000 readings while parts of the clinic are killed.

Run: python -m tests.benchmarks.exactly_once [RABBITMQ_PREFIX]

The devices run the real device's delivery code, `lungwatch.protocol.delivery`.

On Mosquitto, the broker, a worker and PostgreSQL are each killed with SIGKILL and started again.
With the folder that RabbitMQ is installed in, a cluster of two loses a node for good, and a worker
and PostgreSQL are killed too.
"""

import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import sqlalchemy as sa

from lungwatch_host.db import tables
from lungwatch_host.simulation.fleet.run import count_confirmed, run_fleet, simulated_devices
from tests.benchmarks.rabbitmq import Cluster, check_refusals
from tests.benchmarks.region import Region, fetch, messages_of
from tests.processes import free_port, wait_until

DEVICES, EACH, DOWN_S = 1000, 100, 5


def restart(service):
    service.kill()
    time.sleep(DOWN_S)
    service.start()


def with_mosquitto(region):
    broker = region.mosquitto()
    return simulated_devices(region.open(), DEVICES), "Mosquitto", lambda: restart(broker)


def with_rabbitmq(region, prefix):
    ports, config = [region.port, free_port()], region.folder / "clinic/clinic.toml"
    own_broker_left_out = config.read_text().partition("# With this table")[0]
    config.write_text(
        f'{own_broker_left_out}[[broker.others]]\nhost = "127.0.0.1"\nport = {ports[1]}\n'
    )
    *simulated, revoked = simulated_devices(region.open(), DEVICES + 1)
    region.command("devices", "revoke", revoked.id)
    cluster = Cluster(region, prefix, ports)
    check_refusals(*simulated[:2], revoked)
    return simulated, "a RabbitMQ node, for good", lambda: cluster.kill(0)


def main(prefix=None):
    with Region("postgresql") as region, ThreadPoolExecutor(1) as pool:
        simulated, name, kill_broker = (
            with_rabbitmq(region, prefix) if prefix else with_mosquitto(region)
        )
        workers, stop = [region.worker(number) for number in range(2)], threading.Event()
        running, started_s = pool.submit(run_fleet, simulated, EACH, 0, 300, stop), time.monotonic()
        try:
            for share, what, kill in [
                (0.2, name, kill_broker),
                (0.45, "a worker", lambda: restart(workers[1])),
                (0.7, "PostgreSQL", lambda: restart(region.postgres)),
            ]:
                while (done := count_confirmed(simulated)) < share * DEVICES * EACH:
                    assert not running.done(), running.result()
                    time.sleep(0.05)
                assert done < DEVICES * EACH, "the run was over before the kill"
                wait_until(lambda: all(fetch(each, "metrics").is_success for each in workers))
                shares = [messages_of(each, "stored") for each in workers]
                nodes = sorted(Counter(each.link.node for each in simulated).values())
                print(f"{time.monotonic() - started_s:4.0f} s, {done} confirmed: killing {what}")
                print(f"       stored by each worker {shares}, devices on each node {nodes}")
                kill()
            print(result := running.result())
        finally:
            stop.set()
        with region.open().database.reading() as db:
            stored = Counter(db.scalars(sa.select(tables.readings.c.id)))
            set_aside = db.scalar(sa.select(sa.func.count()).select_from(tables.dead_letters))
            size = db.scalar(sa.func.pg_total_relation_size("readings"))
    sent = Counter(
        id_ for each in simulated for id_ in each.confirmed + each.outbox.oldest_unconfirmed(EACH)
    )
    print(f"Measured {sent.total()}, stored {stored.total()}, set aside {set_aside}")
    print(f"Lost {(sent - stored).total()}, stored twice {(stored - sent).total()}")
    print(f"{size / stored.total():.0f} bytes of table and index for each")
    sys.exit(bool(result.trouble) or stored != sent)


if __name__ == "__main__":
    main(*sys.argv[1:])
