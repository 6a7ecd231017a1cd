"""Changes that keep an input's outer form, so that it reaches the checks within."""

import copy
import json
import re

_WHOLE = [0, 1, -1, 2, 3, 127, 255, 256, 257, 65535, 10**30, -(1 << 63), (1 << 64) - 1]
_WHOLE += [
    sign * ((1 << x) - y) for x in (24, 30, 31, 50) for y in (0, 1, 1024) for sign in (1, -1)
]
_REAL = [0.0, -0.0, 1.0, -1.0, 1e-3, 5e-324, 1e-300, 0.999999999999, 100.0, 1e12, 1e308, -1e308]
_TEXTS = ["", " ", "\0", "\ud800", "a\nb", "../a", "é" * 65, "9" * 5000, "٣", "²", "0000-00-00"]
_OTHERS = [None, True, False, [], {}, [[]], {"": None}]
_CELLS = ["", "0", "-0", "-1", "1e18", "-1e18", "1e-18", "1e-320", "1e308", "1e999", "nan", "inf"]
_CELLS += ["99999999", "0.000001", "9" * 5000, "٣", "²", "1,000", "23:59:59.9", "0001-01-01", "x"]
_MARKS = [*'\n\r\t ,;|"#:.=-[]{}()\0\ufeff', "\n\n", '""', "\x0c", "\x85", "\u2028"]


def mutated_json(data, random):
    try:
        root = [json.loads(data)]
        _change(root, random)
        return json.dumps(root[0], separators=(",", ":")).encode()
    except (ValueError, RecursionError, OverflowError):
        return mutated_text(data, random)


def _change(root, random):
    """Walks down at random, so that a long list is chosen no more often than a single number."""
    holder, key = root, 0
    while isinstance(value := holder[key], dict | list) and value:
        if holder is not root and random.random() < 0.12:
            break
        keys = list(value) if isinstance(value, dict) else range(len(value))
        sizes = [1 + min(len(str(value[each])), 2500) ** 0.5 for each in keys]
        holder, key = value, random.choices(keys, sizes)[0]
    if holder is not root and random.random() < 0.08:
        del holder[key]
    else:
        holder[key] = _another(value, random)


def _another(value, random):
    if random.random() < 0.1 or value is None:
        return copy.deepcopy(random.choice(random.choice([_OTHERS, _WHOLE, _REAL, _TEXTS])))
    if isinstance(value, bool):
        return not value
    if isinstance(value, int | float):
        edge = random.choice(_WHOLE if isinstance(value, int) else _REAL)
        return random.choice([edge, edge, value + 1, value - 1, value * 2, -value])
    if isinstance(value, str):
        if value.startswith("{"):
            return mutated_json(value.encode(errors="replace"), random).decode(errors="replace")
        return random.choice([random.choice(_TEXTS), value[::-1], value[4:], value * 2])
    if isinstance(value, list) and value:
        one = random.choice(value)
        alike = [_another(one, random)] * len(value)
        return random.choice([[], value[:1], value[::-1], value * 2, [one] * 60, alike, alike])
    return random.choice(_OTHERS)


def mutated_text(data, random):
    lines = data.decode(errors="replace").split("\n")
    # Headings and first rows decide how the rest is read.
    at = random.randrange(random.choice([min(len(lines), 8), len(lines)]))
    line, cut = lines[at], random.randint(0, len(lines[at]))
    match random.randrange(8):
        case 0:
            del lines[at : at + random.choice([1, 2, len(lines)])]
        case 1:
            lines[at:at] = [random.choice(lines)] * random.choice([1, 1, 3, 300])
        case 2:
            lines[at] = (
                line[:cut] + random.choice(_MARKS) * random.choice([1, 1, 5000]) + line[cut:]
            )
        case 3:
            lines[at] = line[:cut]
        case 4:
            old, new = random.choices(_MARKS, k=2)
            lines[at:] = [each.replace(old, new) for each in lines[at:]]
        case way:
            # One cell, or the rest of its column.
            column, cell = random.randrange(4), random.choice(_CELLS)
            for each in range(at, len(lines) if way == 5 else at + 1):
                parts = re.split(r"([-\w.]+)", lines[each])
                if len(parts) > 1:
                    parts[1 + 2 * (column % (len(parts) // 2))] = cell
                lines[each] = "".join(parts)
    return "\n".join(lines).encode()


def mutated_fields(data, random, header_bytes, width, values):
    """Overwrites one aligned field of a binary header, or cuts the file short."""
    if random.random() < 0.1:
        return data[: random.randint(0, len(data))]
    at, value = random.randrange(0, header_bytes, width), random.choice(values)
    return data[:at] + value + data[at + len(value) :]
