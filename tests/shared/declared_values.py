"""Values drawn from a type's own declaration, so that a new field is tried without a new test."""

import re
from contextlib import suppress
from functools import cache
from random import Random

from msgspec import inspect

_TEXTS = ["a", "Zoë 肺 🫁", '"', "\\", '\\"[{' * 12, "\r\n\0", "\u2028"]
_NAMES = ["a", "0f", "0f" * 32, "A-b_9" * 12, "2026-02-28", "http://pi.local:80/", "+44 20"]
_ATTEMPTS = 500


def any_value(kind, seed):
    return _value(_declaration(kind), Random(seed))


_declaration = cache(inspect.type_info)


def _value(kind, random):
    match kind:
        case inspect.NoneType():
            return None
        case inspect.AnyType():
            return random.choice([None, 1, "text"])
        case inspect.BoolType():
            return random.random() < 0.5
        case inspect.LiteralType():
            return random.choice(kind.values)
        case inspect.UnionType():
            return _value(random.choice(kind.types), random)
        case inspect.IntType() | inspect.FloatType():
            return _number(kind, random)
        case inspect.StrType():
            return _text(kind, random)
        case inspect.BytesType():
            return random.randbytes(kind.min_length or random.randrange(20))
        case inspect.DictType():
            return {_value(kind.key_type, random): _value(kind.value_type, random)}
        case inspect.VarTupleType():
            return _several(kind, random)
    return _record(kind, random)


def _number(kind, random):
    is_whole = isinstance(kind, inspect.IntType)
    low = next((x for x in (kind.ge, kind.gt) if x is not None), -(1 << 62))
    high = next((x for x in (kind.le, kind.lt) if x is not None), 1 << 62)
    edges = [x for x in (kind.ge, kind.le) if x is not None]
    inside = random.randrange(low, high) if is_whole else random.uniform(low, high)
    return random.choice([inside, *edges])


def _text(kind, random):
    if kind.pattern:
        return random.choice([each for each in _NAMES if re.search(kind.pattern, each)])
    return random.choice(_TEXTS)[: kind.max_length]


def _several(kind, random):
    least = kind.min_length or 0
    count = min(least + random.randrange(3), kind.max_length or least + 2)
    return tuple(_value(kind.item_type, random) for _ in range(count))


def _record(kind, random):
    """Draws again until the class's own checks pass."""
    if made := _BY_RULE.get(kind.cls.__name__):
        return made(kind.cls, random)
    for _ in range(_ATTEMPTS):
        with suppress(ValueError):
            return kind.cls(**{each.name: _value(each.type, random) for each in kind.fields})
    raise AssertionError(f"no {kind.cls.__name__} was valid")


def _stored_features(cls, random):
    steps = random.randint(1, 3)
    return cls(*map(random.randbytes, (64 * steps, 60 * steps, 32)))


def _prototype(cls, random):
    a, b = ((1.0, random.uniform(-0.99, 0.99)) for _ in "ab")
    return cls(random.choice(_TEXTS), random.choice(["averaged", "selected"]), a, b)


# Chance would hardly ever make these valid.
_BY_RULE = {"StoredFeatures": _stored_features, "Prototype": _prototype}
