"""The certificates, and a connection to the broker."""

import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from cryptography import x509

from lungwatch.errors import InputError
from lungwatch.protocol import topics
from lungwatch.protocol.broker import Broker, Tls
from lungwatch.protocol.link import Link
from lungwatch_device.cli.doctor.check import Check
from lungwatch_device.config.device import DeviceConfig
from lungwatch_device.service.clock import Clock

_TIMEOUT_S = 15
_RENEW_WITHIN = timedelta(days=30)
# By words in the error.
_REMEDIES = {
    "mismatch": "set `broker.host` to the name on the broker's certificate",
    "certificate has expired": "renew the broker's certificate",
    "certificate verify failed": "`broker.tls` lacks the clinic's authority; get a new file",
    "connection refused": "check `broker.port`, and that the broker is running",
    "name": "check `broker.host`, and the network",
    "closed the connection": "ask the clinic whether this device's certificate is revoked",
    "acl": "let this device read its own topics",
    "authorized": "check that the broker trusts this device's certificate",
}
_OTHER_REMEDY = "check the network, and that its firewall lets this port out"


def checks(config: DeviceConfig) -> Iterator[Check]:
    if config.broker is None:
        yield Check("clinic", "ok", "it has none, as `standalone` says, so nobody is told anything")
        return
    if tls := config.broker.tls:
        try:
            tls.context()
            yield from _certificates(tls, config.device_id)
        except InputError as error:
            yield Check("certificate", "FAULT", f"{error}; get a new provisioning file")
            yield Check("broker", "unknown", "mend the certificates first")
            return
    yield _broker(config, config.broker)


def _certificates(tls: Tls, device_id: str) -> Iterator[Check]:
    own = tls.own_certificate()
    names = [each.value for each in own.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)]
    if names == [device_id]:
        yield _dates("certificate", own)
    else:
        words = f"its common name is not {device_id}, so the broker drops all it sends; get another"
        yield Check("certificate", "FAULT", words)
    yield _dates("authority", max(tls.authorities(), key=lambda c: c.not_valid_after_utc))


def _dates(part: str, certificate: x509.Certificate) -> Check:
    now = datetime.now(UTC)
    start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    valid = f"valid from {start:%Y-%m-%d} to {end:%Y-%m-%d}"
    if not start <= now <= end:
        return Check(
            part, "FAULT", f"{valid}; if the clock is right, get a new one from the clinic"
        )
    if end - now < _RENEW_WITHIN:
        return Check(part, "warning", f"{valid}; get a new one from the clinic soon")
    return Check(part, "ok", valid)


def _broker(config: DeviceConfig, broker: Broker) -> Check:
    clock = Clock(config.trust_clock)
    link = Link(
        broker,
        config.device_id,  # the only one that the broker allows it; the service connects again
        [topics.topic(config.device_id, topics.CONFIRMATION)],
        is_clock_trusted=lambda: clock.now().clock_trusted,
    )
    deadline_s = time.monotonic() + _TIMEOUT_S
    with link:
        while not link.trouble and time.monotonic() < deadline_s:
            if link.is_up:
                return Check("broker", "ok", f"connected to {link.node}")
            time.sleep(0.05)
        trouble = link.trouble or "no answer"
    remedy = next((r for words, r in _REMEDIES.items() if words in trouble.lower()), _OTHER_REMEDY)
    return Check("broker", "FAULT", f"{link.node}: {trouble}; {remedy}")
