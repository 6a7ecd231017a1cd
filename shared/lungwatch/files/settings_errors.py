"""A refused setting in plain words, with the nearest key or value that would be right."""

import re
import tomllib
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from typing import Any

import msgspec
from msgspec import inspect

from lungwatch.errors import printable

_WHERE = re.compile(r"(.*?)(?: - at `\$\.?(.*)`)?", re.DOTALL)
_UNKNOWN = re.compile(r"Object contains unknown field `(.*)`", re.DOTALL)
_MISSING = re.compile(r"Object missing required field `(.*)`")
_SLIPS = {
    r"[\u2018\u2019\u201c\u201d\u201e]": "it has curly quotation marks; use straight ones",
    r"[\xa0\u200b\u202f\u3000\ufeff]": "it has a no-break or invisible space; type the line again",
    r"=\s*(True|TRUE|False|FALSE)\b": "write true and false in lower case",
    r'=\s*"[^"]*\\': "a backslash needs single quotation marks around its text",
    r"=\s*\d+,\d": "write a decimal point, not a comma",
    r"=\s*[A-Za-z/~]": "text needs quotation marks",
    r"^\s*(;|//)": "a comment starts with #",
    r"^\s*\w+\s*:": "write `key = value`",
}


def explain_syntax(error: tomllib.TOMLDecodeError, text: str) -> str:
    """The line is not quoted, since it may hold a key or a password."""
    at = re.search(r"at line (\d+), column \d+\)$", str(error))
    line = text.rstrip("\n").split("\n")[int(at[1]) - 1 :][:1] if at else text.split("\n")[-1:]
    slips = (advice for slip, advice in _SLIPS.items() if re.search(slip, "".join(line)[:200]))
    is_repeat = str(error).startswith(("Cannot", "Duplicate"))
    advice = "a key or table is given twice" if is_repeat else next(slips, None)
    return printable(error) + (f"; {advice}" if advice else "")


def explain(error: msgspec.ValidationError, table: dict[str, Any], kind: type) -> str:
    match = _WHERE.fullmatch(str(error))
    assert match
    cause, where = match[1], match[2] or ""
    path = re.findall(r"[^.\[\]]+", where)
    root = inspect.type_info(kind)
    expected, value = _descend(root, table, path)
    if unknown := _UNKNOWN.fullmatch(cause):
        key = unknown[1]
        homes = [home for home, name in _every_key(root, "") if name == key and home != where]
        keys = _keys(expected, value)
        if homes and not get_close_matches(key, keys, cutoff=0.8):
            advice = f"it belongs {f'under [{homes[0]}]' if homes[0] else 'above the first table'}"
        else:
            advice = f"the nearest is `{_nearest(key, keys)}` (the keys are {', '.join(keys)})"
        return f"unknown key `{_joined(where, key)}`; {advice}"
    if missing := _MISSING.fullmatch(cause):
        return f"`{_joined(where, missing[1])}` is missing"
    if choices := list(_choices(expected)):
        listed = ", ".join(map(_written, choices))
        nearest = _nearest(_written(value), map(_written, choices))
        return f"`{where}` cannot be {_written(value)}; the nearest is {nearest} (of {listed})"
    cause = re.sub("Expected `str` matching regex .*", "not a valid name", cause)
    return f"`{where}`: {cause[:1].lower()}{cause[1:]}" if where else cause


def _descend(expected: inspect.Type, value: Any, path: list[str]) -> tuple[inspect.Type, Any]:
    for step in path:
        if isinstance(value, list) and step.isdecimal():
            expected, value = getattr(expected, "item_type", inspect.AnyType()), value[int(step)]
        elif isinstance(value, dict):
            tables = list(_tables(expected))
            if tables and step == tables[0].tag_field:
                expected = inspect.LiteralType(tuple(str(each.tag) for each in tables))
            else:
                fields = (f for each in _fitting(expected, value) for f in each.fields)
                expected = next((f.type for f in fields if f.name == step), inspect.AnyType())
            value = value.get(step)
    return expected, value


def _members(expected: inspect.Type) -> Iterable[inspect.Type]:
    return expected.types if isinstance(expected, inspect.UnionType) else [expected]


def _tables(expected: inspect.Type) -> Iterator[inspect.StructType]:
    return (each for each in _members(expected) if isinstance(each, inspect.StructType))


def _fitting(expected: inspect.Type, table: dict[str, Any]) -> Iterator[inspect.StructType]:
    return (e for e in _tables(expected) if table.get(e.tag_field or "", e.tag) == e.tag)


def _keys(expected: inspect.Type, table: dict[str, Any]) -> list[str]:
    fitting = next(_fitting(expected, table))
    return [*filter(None, [fitting.tag_field]), *(field.name for field in fitting.fields)]


def _every_key(expected: inspect.Type, where: str) -> Iterator[tuple[str, str]]:
    for field in (field for table in _tables(expected) for field in table.fields):
        yield where, field.name
        yield from _every_key(field.type, _joined(where, field.name))


def _choices(expected: inspect.Type) -> Iterator[object]:
    for each in _members(expected):
        if isinstance(each, inspect.LiteralType):
            yield from each.values
        elif isinstance(each, inspect.BoolType):
            yield from (True, False)


def _nearest(word: str, choices: Iterable[str]) -> str:
    by_lower_case = {each.lower(): each for each in choices}
    return by_lower_case[get_close_matches(word.lower(), by_lower_case, 1, 0)[0]]


def _written(value: object) -> str:
    return f'"{value}"' if isinstance(value, str) else str(value).lower()


def _joined(where: str, key: str) -> str:
    return f"{where}.{key}" if where else key
