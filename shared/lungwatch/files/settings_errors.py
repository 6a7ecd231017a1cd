"""Says which setting is wrong and why, with the nearest key or value that would be right.

The parsers give the place of a fault only in their prose, so it is found by trying the parts.
"""

import re
import tomllib
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from difflib import get_close_matches
from typing import Any

import msgspec
from msgspec import inspect

from lungwatch.errors import printable

_Convert = Callable[[Any, Any], object]  # takes a value and a type, as msgspec.convert does

_MAX_SEARCHED_CHARACTERS = 1 << 16  # finding the line parses the text about a dozen times
# Patterns in the line that could not be parsed.
_TYPING_MISTAKES = {
    r"[\u2018\u2019\u201c\u201d\u201e]": "it has curly quotation marks; use straight ones",
    r"[\xa0\u200b\u202f\u3000\ufeff]": "it has a no-break or invisible space; type the line again",
    r"=\s*(True|TRUE|False|FALSE)\b": "write true and false in lower case",
    r'=\s*"[^"]*\\': "a backslash needs single quotation marks around its text",
    r"=\s*\d+,\d": "write a decimal point, not a comma",
    r"=\s*[A-Za-z/~]": "text needs quotation marks",
    r"^\s*(;|//)": "a comment starts with #",
    r"^\s*\w+\s*:": "write `key = value`",
}


def describe_syntax_error(error: tomllib.TOMLDecodeError, text: str) -> str:
    """The line is not quoted, since it may hold a key or a password."""
    advice = _syntax_advice(text) if len(text) <= _MAX_SEARCHED_CHARACTERS else None
    return f"{printable(error)}; {advice}" if advice else printable(error)


def _syntax_advice(text: str) -> str | None:
    lines = text.split("\n")
    error = _syntax_error(lines)
    # The faulty line ends the shortest run of lines that fails as the whole text does.
    at = bisect_left(range(len(lines)), True, key=lambda n: _syntax_error(lines[: n + 1]) == error)
    if not _syntax_error(lines[:at]) and not _syntax_error([lines[at]]):
        return "a key or table is given twice"
    for pattern, advice in _TYPING_MISTAKES.items():
        if re.search(pattern, lines[at][:200]):
            return advice
    return None


def _syntax_error(lines: list[str]) -> str | None:
    try:
        tomllib.loads("\n".join(lines) + "\n")
    except (ValueError, RecursionError) as error:
        return str(error)
    return None


def describe_fault(table: dict[str, Any], kind: type, convert: _Convert) -> str | None:
    """The first reason why `convert` refuses the table as a `kind`."""
    every_key = list(_keys_by_table(inspect.type_info(kind), ""))

    def in_value(value: Any, annotation: Any, where: str) -> Iterator[str]:
        try:
            convert(value, annotation)
            return
        except msgspec.ValidationError as error:
            own_check = error.__cause__  # what a __post_init__ of ours raised
        expected = inspect.type_info(annotation)
        if isinstance(value, dict) and _structs(expected):
            yield from in_table(value, _structs(expected), where)
            yield f"`{where}`: {own_check}" if where else str(own_check)
        elif isinstance(value, list) and isinstance(expected, inspect.CollectionType):
            for struct in _structs(expected.item_type):
                for at, item in enumerate(value):
                    yield from in_value(item, struct.cls, f"{where}[{at}]")
        if choices := _choices(expected):
            yield _wrong_choice(where, value, choices)
        yield f"`{where}`: expected {_describe_type(expected)}"

    def in_table(
        given: dict[str, Any], structs: list[inspect.StructType], where: str
    ) -> Iterator[str]:
        struct, tag_key = structs[0], structs[0].tag_field
        fields = msgspec.structs.fields(struct.cls)
        if tag_key in given:
            tags = [each.tag for each in structs]
            if given[tag_key] not in tags:
                yield _wrong_choice(_dotted(where, tag_key), given[tag_key], tags)
                return
            fields = msgspec.structs.fields(structs[tags.index(given[tag_key])].cls)
        elif tag_key and len(structs) > 1:
            yield f"`{_dotted(where, tag_key)}` is missing"
        types = {field.name: field.type for field in fields}
        keys = [tag_key, *types] if tag_key else list(types)
        for key, value in given.items():
            if key in types:
                yield from in_value(value, types[key], _dotted(where, key))
            elif key != tag_key:
                yield _unknown_key(where, key, keys, every_key)
        for field in fields:
            if field.required and field.name not in given:
                yield f"`{_dotted(where, field.name)}` is missing"

    return next(in_value(table, kind, ""), None)


def _unknown_key(where: str, key: str, keys: list[str], every_key: list[tuple[str, str]]) -> str:
    other_tables = [table for table, name in every_key if name == key and table != where]
    if other_tables and not get_close_matches(key, keys, cutoff=0.8):
        place = f"under [{other_tables[0]}]" if other_tables[0] else "above the first table"
        advice = f"it belongs {place}"
    else:
        advice = f"the nearest is `{_nearest(key, keys)}` (the keys are {', '.join(keys)})"
    return f"unknown key `{_dotted(where, key[:80])}`; {advice}"


def _wrong_choice(where: str, value: object, choices: Iterable[object]) -> str:
    given, allowed = _as_toml(value), [_as_toml(each) for each in choices]
    nearest = _nearest(given, allowed)
    return f"`{where}` cannot be {given}; the nearest is {nearest} (of {', '.join(allowed)})"


def _describe_type(expected: inspect.Type) -> str:
    match _alternatives(expected)[0]:
        case inspect.IntType(ge=low, le=high):
            return "a whole number" + _bounds(low, high)
        case inspect.FloatType(gt=None, ge=low, le=high):
            return "a number" + _bounds(low, high)
        case inspect.FloatType(gt=low, le=high):
            return f"a number over {low}" + _bounds(None, high)
        case inspect.StrType(pattern=str()):
            return "a name in quotation marks, of letters, digits, - and _; a host's may have dots"
        case inspect.StrType(min_length=low, max_length=high):
            return "text in quotation marks" + _bounds(low, high, " characters")
        case inspect.CollectionType(item_type=item, min_length=low, max_length=high):
            return f"a list{_bounds(low, high, ' items')}, each {_describe_type(item)}"
        case inspect.TupleType(item_types=items):
            return f"a list of {len(items)} items, each {_describe_type(items[0])}"
        case inspect.StructType():
            return "a table"
        case inspect.CustomType():
            return "a path"
        case _:
            return "a value"


def _bounds(low: float | None, high: float | None, unit: str = "") -> str:
    if high is None:
        return "" if low is None else f" of at least {low}{unit}"
    return f" of at most {high}{unit}" if low is None else f" of {low} to {high}{unit}"


def _alternatives(expected: inspect.Type) -> list[inspect.Type]:
    types = expected.types if isinstance(expected, inspect.UnionType) else [expected]
    return [each.type if isinstance(each, inspect.Metadata) else each for each in types]


def _structs(expected: inspect.Type) -> list[inspect.StructType]:
    return [each for each in _alternatives(expected) if isinstance(each, inspect.StructType)]


def _choices(expected: inspect.Type) -> list[object]:
    choices: list[object] = []
    for each in _alternatives(expected):
        if isinstance(each, inspect.LiteralType):
            choices += each.values
        elif isinstance(each, inspect.BoolType):
            choices += [True, False]
    return choices


def _keys_by_table(expected: inspect.Type, where: str) -> Iterator[tuple[str, str]]:
    """Every key at any depth, after the dotted name of its table."""
    for struct in _structs(expected):
        for field in struct.fields:
            yield where, field.name
            yield from _keys_by_table(field.type, _dotted(where, field.name))


def _nearest(word: str, choices: Iterable[str]) -> str:
    by_lower_case = {each.lower(): each for each in choices}
    return by_lower_case[get_close_matches(word[:80].lower(), by_lower_case, n=1, cutoff=0)[0]]


def _as_toml(value: object) -> str:
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    return f'"{value[:80]}"' if isinstance(value, str) else str(value).lower()


def _dotted(table: str, key: str) -> str:
    return f"{table}.{key}" if table else key
