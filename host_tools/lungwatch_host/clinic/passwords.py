"""Making, hashing and checking passwords. Only Argon2 hashes are stored."""

import re
import secrets
import threading
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from lungwatch.errors import InputError
from lungwatch.limits import MAX_PASSWORD_CHARACTERS

MIN_CHARACTERS = 12
_MIN_SCORE = 4  # zxcvbn's highest: over 10^10 guesses
_JUDGED_CHARACTERS = 40  # it can take seconds over more
_JUDGING = threading.Lock()  # it keeps the user's own words in a global
_HASHER = PasswordHasher()
_HASHING_SLOTS = threading.Semaphore(2)  # each hash takes 64 MB


def random_password() -> str:
    return secrets.token_urlsafe(15)


def check_strength(user_name: str, password: str) -> None:
    if not MIN_CHARACTERS <= len(password) <= MAX_PASSWORD_CHARACTERS:
        raise InputError(f"a password is {MIN_CHARACTERS} to {MAX_PASSWORD_CHARACTERS} characters")
    # Only now, since its word lists are large.
    from zxcvbn import zxcvbn

    own_words = ["lungwatch", user_name, *re.findall(r"\w+", user_name)]
    with _JUDGING:
        found = zxcvbn(password[:_JUDGED_CHARACTERS], own_words)
    if found["score"] >= _MIN_SCORE:
        return
    reason = found["feedback"]["warning"] or "It is made of too few common words or numbers."
    if any(part.get("dictionary_name") == "user_inputs" for part in found["sequence"]):
        reason = "It holds your name, or this program's."
    raise InputError(
        f"that password is too easy to guess. {reason} Four unrelated words make a good one."
    )


def hash_password(password: str) -> str:
    with _HASHING_SLOTS:
        return _HASHER.hash(password)


def matches(password_hash: str | None, password: str) -> bool:
    """With no hash it is False, but takes as long, so that timing does not show who is a user."""
    compared_with = password_hash or _decoy_hash()
    try:
        with _HASHING_SLOTS:
            _HASHER.verify(compared_with, password)
    except (VerificationError, InvalidHashError):
        return False
    return password_hash is not None


@cache
def _decoy_hash() -> str:
    return hash_password(secrets.token_hex(16))
