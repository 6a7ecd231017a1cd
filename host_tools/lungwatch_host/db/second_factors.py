"""Each user's key for time-based codes, and the digests of their unused recovery codes."""

from collections.abc import Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch_host.db.tables import recovery_codes, second_factors

STEP_S = 30  # for which one code lasts


@dataclass(frozen=True)
class SecondFactor:
    key: str
    used_step: int  # of the latest code that was accepted
    wrong_codes: int  # since then


def find_factor(db: sa.Connection, user_name: str) -> SecondFactor | None:
    row = db.execute(second_factors.select().filter_by(user_name=user_name)).first()
    return SecondFactor(row.key, row.used_step, row.wrong_codes) if row else None


def set_key(db: sa.Connection, user_name: str, key: str, used_step: int) -> None:
    db.execute(second_factors.delete().filter_by(user_name=user_name))
    row = {"user_name": user_name, "key": key, "used_step": used_step, "wrong_codes": 0}
    db.execute(second_factors.insert().values(row))


def set_wrong_codes(db: sa.Connection, user_name: str, count: int) -> None:
    db.execute(second_factors.update().filter_by(user_name=user_name).values(wrong_codes=count))


def delete_factor(db: sa.Connection, user_name: str) -> None:
    for table in (recovery_codes, second_factors):
        db.execute(table.delete().filter_by(user_name=user_name))


def set_recovery_codes(db: sa.Connection, user_name: str, digests: Sequence[str]) -> None:
    db.execute(recovery_codes.delete().filter_by(user_name=user_name))
    db.execute(recovery_codes.insert(), [{"user_name": user_name, "digest": x} for x in digests])


def delete_recovery_code(db: sa.Connection, user_name: str, digest: str) -> bool:
    """False if they have no such code."""
    statement = recovery_codes.delete().filter_by(user_name=user_name, digest=digest)
    return db.execute(statement).rowcount > 0


def count_recovery_codes(db: sa.Connection, user_name: str) -> int:
    query = sa.select(sa.func.count()).where(recovery_codes.c.user_name == user_name)
    return db.execute(query).scalar_one()
