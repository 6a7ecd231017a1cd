"""One worker's rate of readings stored and confirmed, and its rate of statuses.

Run: python -m tests.benchmarks.ingest_rate [sqlite|postgresql] [ROUNDS]

The worker is paused while 1,000 devices queue 20 readings each at Mosquitto, over mutual TLS, and
is then timed until the last is confirmed to its device.
"""

import signal
import sys
import time
from dataclasses import replace
from statistics import median

from lungwatch.protocol import topics
from lungwatch.protocol.messages import CONFIRMATION, READING, STATUS, Moment
from lungwatch_host.simulation.fleet.device import simulated_reading
from lungwatch_host.simulation.fleet.run import simulated_devices
from lungwatch_host.worker.polled_link import ready_among
from tests.benchmarks.region import Region, messages_of

DEVICES, EACH = 1000, 20
WATCHED = 20  # the last devices in the queue


class Senders:
    def __init__(self, region, clinic):
        self._devices, self._sequence = simulated_devices(clinic, DEVICES), 0
        self._links = [region.enter_context(each).link for each in self._devices]
        while not all(link.is_up for link in self._links):
            self._tend()

    def queue_readings(self, is_in_turn):
        """In turn, as in a steady stream; or each device's together, as after an outage."""
        numbers = range(self._sequence, self._sequence + EACH)
        self._sequence += EACH
        if is_in_turn:
            queue = [(device, number) for number in numbers for device in self._devices]
        else:
            queue = [(device, number) for device in self._devices for number in numbers]
        now = Moment("boot", time.monotonic(), time.time(), True)
        for device, number in queue:
            if (device, number) == queue[-1]:
                self.settle()  # so that the last one is the last at the broker too
            reading = simulated_reading(device.installed, "stream", number, now, "benchmark")
            payload = READING.encode(replace(reading, sent=now))
            self._publish(device, topics.READING, payload)
        self.settle()
        return len(payload)

    def queue_statuses(self):
        payloads = [STATUS.encode(each.status()) for each in self._devices]
        for _ in range(EACH):
            for device, payload in zip(self._devices, payloads, strict=True):
                self._publish(device, topics.STATUS, payload)
        self.settle()

    def settle(self):
        """Until the broker has acknowledged all, and says no more than its answers to pings."""
        while len(self._tend()) > DEVICES // 20:
            pass

    def wait_for_confirmations(self, worker):
        """Devices are other machines, so reading theirs takes no core until the worker is done."""
        last, confirmed = self._links[-WATCHED:], set()

        def take(link):
            link.exchange()
            for message in link.take():
                confirmed.update(CONFIRMATION.decode(message.payload).stored)

        while len(confirmed) < EACH * WATCHED:
            ready = ready_among(last, 15)
            assert ready, "the worker confirms nothing"
            for link in ready:
                take(link)
        end_s = time.monotonic()
        worker.process.send_signal(signal.SIGSTOP)
        while ready := ready_among(self._links, 0.2):
            for link in ready:
                take(link)
        worker.process.send_signal(signal.SIGCONT)
        # The last batch may have answered the watched devices before some others.
        resumed_s = time.monotonic()
        while len(confirmed) < DEVICES * EACH:
            ready = ready_among(self._links, 15)
            assert ready, f"only {len(confirmed)} were confirmed"
            for link in ready:
                take(link)
        return end_s + time.monotonic() - resumed_s

    def _publish(self, device, leaf, payload):
        device.link.publish(topics.topic(device.id, leaf, device.installed.orders.lane), payload, 1)
        device.link.flush()

    def _tend(self):
        for link in self._links:
            link.stay_connected()
        time.sleep(0.3)
        for link in (ready := ready_among(self._links, 0)):
            link.exchange()
            link.take()
        return ready


def drained(service, queue, wait):
    """Messages a second."""
    service.process.send_signal(signal.SIGSTOP)
    queue()
    started_s = time.monotonic()
    service.process.send_signal(signal.SIGCONT)
    return DEVICES * EACH / ((wait() or time.monotonic()) - started_s)


def worker_rates(region, senders, is_in_turn):
    def wait_for_statuses():
        while messages_of(worker, "status") < DEVICES * EACH:
            time.sleep(0.2)

    worker = region.worker(0)
    senders.settle()
    readings = drained(
        worker,
        lambda: senders.queue_readings(is_in_turn),
        lambda: senders.wait_for_confirmations(worker),
    )
    assert messages_of(worker, "stored") == DEVICES * EACH
    statuses = drained(worker, senders.queue_statuses, wait_for_statuses) if is_in_turn else None
    worker.process.terminate()
    worker.process.wait()
    return readings, statuses


def main(engine="postgresql", rounds="5"):
    with Region(engine) as region:
        region.mosquitto()
        senders = Senders(region, region.open())
        print(f"{engine}; a reading is {senders.queue_readings(False):,} bytes")
        for is_in_turn in (True, False):
            rates = []
            for _ in range(int(rounds)):
                readings, statuses = worker_rates(region, senders, is_in_turn)
                rates.append(readings)
                print(f"  readings {readings:.0f}/s", end="")
                print(f"; statuses {statuses:.0f}/s" if statuses else "", flush=True)
            order = "Devices in turn" if is_in_turn else "Each device's readings together"
            print(f"{order}: median {median(rates):.0f} readings a second")


if __name__ == "__main__":
    main(*sys.argv[1:])
