"""The second factor: time-based codes from an app (RFC 6238), and recovery codes for without it."""

import hashlib
import re
import secrets
from collections.abc import Sequence
from contextlib import suppress
from typing import Literal

import pyotp
import sqlalchemy as sa
from pyotp.exceptions import OTPVerificationError

from lungwatch.errors import InputError
from lungwatch.limits import MAX_WRONG_CODES
from lungwatch_host.db import audit, second_factors, sessions
from lungwatch_host.db.clinic_settings import note_credential_change
from lungwatch_host.db.second_factors import STEP_S
from lungwatch_host.db.sessions import Session
from lungwatch_host.db.users import User
from lungwatch_host.presentation.times import local

Proof = Literal["a code", "a recovery code"]

_RECOVERY_CODES = 10
# Four groups of four are 79 bits, so a quick digest keeps them safe. No two letters look alike.
_ALPHABET, _GROUPS, _GROUP_LENGTH = "abcdefghjkmnpqrstuvwxyz23456789", 4, 4


class WrongCodeError(InputError):
    pass


class CodesBlockedError(WrongCodeError):
    """So many were wrong in a row that the app's codes are no longer looked at."""


def begin_setup(db: sa.Connection, session: Session) -> None:
    """The new key stays with this login, and counts only once a code shows that the app has it."""
    sessions.set_new_totp_key(db, session.digest, pyotp.random_base32())


def setup_uri(key: str, user_name: str, host: str) -> str:
    """It names the host, or an app might overwrite the key of a namesake at another clinic."""
    return pyotp.TOTP(key).provisioning_uri(f"{user_name} at {host}", issuer_name="Lungwatch")


def finish_setup(
    db: sa.Connection, session: Session, code: str, clocks_s: Sequence[float]
) -> list[str]:
    """Returns the recovery codes. Other logins end, since they were made without this factor."""
    key, name = session.new_totp_key, session.user.name
    if key is None:
        raise InputError("no set-up is under way; start again")
    step = _step_of(key, code, clocks_s)
    if step is None:
        raise WrongCodeError(_wrong_code_text(clocks_s))
    second_factors.set_key(db, name, key, step)
    note_credential_change(db, name)
    sessions.set_new_totp_key(db, session.digest, None)
    sessions.delete_other_logins(db, session)
    audit.record_action(db, "set up a second factor")
    return _replace_recovery_codes(db, name)


def renew_recovery_codes(db: sa.Connection, user: User) -> list[str]:
    """Returns them. Only their digests are stored."""
    if second_factors.find_factor(db, user.name) is None:
        raise InputError("set up a second factor first")
    audit.record_action(db, "made new recovery codes")
    return _replace_recovery_codes(db, user.name)


def use_code(db: sa.Connection, name: str, code: str, clocks_s: Sequence[float]) -> Proof:
    """Uses up a code of either kind. Commit after a `WrongCodeError` too, so that it counts.

    Waiting gives no new guesses, or whoever has the password could go on until one was right.
    """
    factor = second_factors.find_factor(db, name)
    if factor is None:
        raise InputError(f"{name} has no second factor")
    if second_factors.delete_recovery_code(db, name, _recovery_digest(code)):
        second_factors.set_wrong_codes(db, name, 0)
        return "a recovery code"
    if factor.wrong_codes >= MAX_WRONG_CODES:
        raise CodesBlockedError(
            "Too many codes were wrong, so the app's codes are blocked. Log in with a recovery "
            "code, or ask an administrator to reset your password."
        )
    step = _step_of(factor.key, code, clocks_s)
    if step is not None and step > factor.used_step:
        second_factors.set_key(db, name, factor.key, step)
        return "a code"
    second_factors.set_wrong_codes(db, name, factor.wrong_codes + 1)
    if step is not None:
        raise WrongCodeError("That code has been used. Wait for the app to show the next one.")
    raise WrongCodeError(_wrong_code_text(clocks_s))


def _step_of(key: str, code: str, clocks_s: Sequence[float]) -> int | None:
    """The step of time whose code it is. One step either way allows for slow typing."""
    for now_s in clocks_s:
        with suppress(OTPVerificationError):
            return pyotp.TOTP(key, interval=STEP_S).verify_and_get_timecode(
                _as_stored(code), for_time=now_s, valid_window=1
            )
    return None


def _wrong_code_text(clocks_s: Sequence[float]) -> str:
    return (
        f"That code is wrong. The app's clock must be within {STEP_S} seconds of the host's, "
        f"which says {local(clocks_s[0]):%Y-%m-%d %H:%M:%S %Z}."
    )


def _replace_recovery_codes(db: sa.Connection, name: str) -> list[str]:
    codes = [_new_recovery_code() for _ in range(_RECOVERY_CODES)]
    second_factors.set_recovery_codes(db, name, [_recovery_digest(each) for each in codes])
    return codes


def _new_recovery_code() -> str:
    return "-".join(
        "".join(secrets.choice(_ALPHABET) for _ in range(_GROUP_LENGTH)) for _ in range(_GROUPS)
    )


def _recovery_digest(code: str) -> str:
    return hashlib.sha256(_as_stored(code).encode()).hexdigest()


def _as_stored(code: str) -> str:
    """Without the spaces that an app shows, or the capitals that a phone adds."""
    return re.sub(r"[\W_]", "", code.lower())
