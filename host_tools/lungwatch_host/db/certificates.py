"""The certificates of devices and readers, and which of them are revoked."""

from dataclasses import dataclass

import sqlalchemy as sa
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from lungwatch.protocol.messages import Status
from lungwatch_host.db.bulk import insert_or_skip
from lungwatch_host.db.tables import certificates, devices

READER_PREFIX = "clinic.reader."
_IS_NOT_REVOKED = certificates.c.revoked_s.is_(None)


@dataclass(frozen=True)
class BrokerAccess:
    """Whom the broker must refuse, and which readers it must let in."""

    revoked_serials: frozenset[int] = frozenset()
    revoked_devices: tuple[str, ...] = ()
    readers: tuple[str, ...] = ()


def record(db: sa.Connection, holder: str, certificate: x509.Certificate) -> None:
    db.execute(
        certificates.insert().values(
            serial=f"{certificate.serial_number:x}",
            holder=holder,
            pem=certificate.public_bytes(Encoding.PEM).decode(),
            expires_s=certificate.not_valid_after_utc.timestamp(),
        )
    )


def record_reported(db: sa.Connection, device_id: str, status: Status | None) -> None:
    """Records the serial that it reports, so that one lost in a restore can still be revoked."""
    if status and status.certificate_serial:
        row = {"serial": status.certificate_serial, "holder": device_id, "expires_s": 0}
        db.execute(insert_or_skip(db, certificates).values(row))


def latest_pem(db: sa.Connection, holder: str) -> str | None:
    query = sa.select(certificates.c.pem).filter_by(holder=holder).where(_IS_NOT_REVOKED)
    pem: str | None = db.scalar(query.order_by(certificates.c.expires_s.desc()).limit(1))
    return pem


def revoke(db: sa.Connection, serial: str, holder: str, now_s: float) -> None:
    db.execute(insert_or_skip(db, certificates).values(serial=serial, holder=holder, expires_s=0))
    chosen = certificates.update().filter_by(serial=serial, holder=holder).where(_IS_NOT_REVOKED)
    db.execute(chosen.values(revoked_s=now_s))


def revoke_all_of(db: sa.Connection, holder: str, now_s: float) -> int:
    chosen = certificates.update().filter_by(holder=holder).where(_IS_NOT_REVOKED)
    return db.execute(chosen.values(revoked_s=now_s)).rowcount


def revoke_device(db: sa.Connection, device_id: str, now_s: float) -> None:
    revoke_all_of(db, device_id, now_s)
    chosen = devices.update().filter_by(id=device_id, revoked_s=None)
    db.execute(chosen.values(revoked_s=now_s, offline="revoked"))


def revoked_holders(db: sa.Connection) -> dict[str, str]:
    query = sa.select(certificates.c.serial, certificates.c.holder).where(~_IS_NOT_REVOKED)
    return {row.serial: row.holder for row in db.execute(query)}


def devices_expiring_before(db: sa.Connection, time_s: float, count: int) -> list[str]:
    query = (
        sa.select(certificates.c.holder)
        .select_from(certificates.join(devices, devices.c.id == certificates.c.holder))
        .where(_IS_NOT_REVOKED, certificates.c.pem.is_not(None))
        .group_by(certificates.c.holder)
        .having(sa.func.max(certificates.c.expires_s) < time_s)
    )
    return list(db.scalars(query.limit(count)))


def devices_not_yet_valid(db: sa.Connection, now_s: float, lifetime_s: float) -> list[str]:
    """An earlier release dated a certificate by the clock, even when that was ahead."""
    holders = (
        sa.select(certificates.c.holder)
        .select_from(certificates.join(devices, devices.c.id == certificates.c.holder))
        .where(_IS_NOT_REVOKED, certificates.c.expires_s > now_s + lifetime_s)
        .distinct()
    )
    found = []
    for holder in db.scalars(holders).all():
        if pem := latest_pem(db, holder):
            latest = x509.load_pem_x509_certificate(pem.encode())
            if latest.not_valid_before_utc.timestamp() > now_s:
                found.append(holder)
    return found


def broker_access(db: sa.Connection) -> BrokerAccess:
    serials = {int(each, 16) for each in revoked_holders(db)}
    revoked_devices = db.scalars(sa.select(devices.c.id).where(devices.c.revoked_s.is_not(None)))
    is_reader = certificates.c.holder.startswith(READER_PREFIX)
    readers = db.scalars(
        sa.select(certificates.c.holder).where(_IS_NOT_REVOKED, is_reader).distinct()
    )
    # A device can report any serial, and one that no list can hold must not stop the list.
    listable = frozenset(each for each in serials if 0 < each < 1 << 159)
    return BrokerAccess(listable, tuple(sorted(revoked_devices)), tuple(sorted(readers)))
