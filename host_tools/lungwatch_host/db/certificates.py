"""The certificates of devices and readers, and which of them are revoked."""

from dataclasses import dataclass

import sqlalchemy as sa
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from lungwatch.protocol.messages import Status
from lungwatch_host.db.bulk import insert_or_skip
from lungwatch_host.db.tables import certificates, devices

READER = "clinic.reader."
_IS_GOOD = certificates.c.revoked_s.is_(None)


@dataclass(frozen=True)
class Access:
    """What the broker must know."""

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
    """One issued after the backup that was restored must still be revocable."""
    if status and status.certificate_serial:
        row = {"serial": status.certificate_serial, "holder": device_id, "expires_s": 0}
        db.execute(insert_or_skip(db, certificates).values(row))


def latest_of(db: sa.Connection, holder: str) -> str | None:
    query = sa.select(certificates.c.pem).filter_by(holder=holder).where(_IS_GOOD)
    pem: str | None = db.scalar(query.order_by(certificates.c.expires_s.desc()).limit(1))
    return pem


def revoke(db: sa.Connection, serial: str, holder: str, now_s: float) -> None:
    db.execute(insert_or_skip(db, certificates).values(serial=serial, holder=holder, expires_s=0))
    chosen = certificates.update().filter_by(serial=serial, holder=holder).where(_IS_GOOD)
    db.execute(chosen.values(revoked_s=now_s))


def revoke_all_of(db: sa.Connection, holder: str, now_s: float) -> int:
    theirs = certificates.update().filter_by(holder=holder).where(_IS_GOOD)
    return db.execute(theirs.values(revoked_s=now_s)).rowcount


def revoke_device(db: sa.Connection, device_id: str, now_s: float) -> None:
    revoke_all_of(db, device_id, now_s)
    chosen = devices.update().filter_by(id=device_id, revoked_s=None)
    db.execute(chosen.values(revoked_s=now_s, offline="revoked"))


def revoked_holders(db: sa.Connection) -> dict[str, str]:
    query = sa.select(certificates.c.serial, certificates.c.holder).where(~_IS_GOOD)
    return {row.serial: row.holder for row in db.execute(query)}


def devices_expiring_before(db: sa.Connection, time_s: float, count: int) -> list[str]:
    query = (
        sa.select(certificates.c.holder)
        .select_from(certificates.join(devices, devices.c.id == certificates.c.holder))
        .where(_IS_GOOD, certificates.c.pem.is_not(None))
        .group_by(certificates.c.holder)
        .having(sa.func.max(certificates.c.expires_s) < time_s)
    )
    return list(db.scalars(query.limit(count)))


def devices_not_yet_valid(db: sa.Connection, now_s: float, life_s: float) -> list[str]:
    """Whose latest certificate an earlier release issued under a clock that was ahead."""
    holders = (
        sa.select(certificates.c.holder)
        .select_from(certificates.join(devices, devices.c.id == certificates.c.holder))
        .where(_IS_GOOD, certificates.c.expires_s > now_s + life_s)
        .distinct()
    )
    return [
        holder
        for holder in db.scalars(holders).all()
        if (pem := latest_of(db, holder))
        and x509.load_pem_x509_certificate(pem.encode()).not_valid_before_utc.timestamp() > now_s
    ]


def access(db: sa.Connection) -> Access:
    serials = {int(each, 16) for each in revoked_holders(db)}
    names = db.scalars(sa.select(devices.c.id).where(devices.c.revoked_s.is_not(None)))
    is_reader = certificates.c.holder.startswith(READER)
    readers = db.scalars(sa.select(certificates.c.holder).where(_IS_GOOD, is_reader).distinct())
    # A device can report any serial, and one that no list can hold must not stop the list.
    listable = frozenset(each for each in serials if 0 < each < 1 << 159)
    return Access(listable, tuple(sorted(names)), tuple(sorted(readers)))
