"""Names and units, as people write them."""

import re
import unicodedata

from lungwatch.errors import InputError, printable

RAW = "raw"
_FLOW_WORDS = {"flow", "airflow", "flowrate", "fluss", "atemfluss", "debit", "flujo", "flusso"}
_FLOW_WORDS |= {"volumenstrom", "durchfluss", "cflow"}
_NOT_AIRFLOW_WORDS = {"lim", "limit", "limitation", "peak", "leak", "blood", "oxygen", "o", "set"}
_TIME_WORDS = {"t", "time", "times", "timestamp", "datetime", "elapsed", "seconds", "secs"}
_TIME_WORDS |= {"zeit", "temps", "tiempo", "tempo", "tijd", "tid", "millis", "micros", "epoch"}
_LITRES = {"ml|millilit(?:re|er)s?|cc|cm3": 1e-3, "l|s?lit(?:re|er)s?|sl|nl|ln": 1.0}
_PER_MINUTE = {"min(?:ute)?|mn|m": 1.0, "s(?:ec(?:ond)?)?": 60.0, "h|hr": 1 / 60}
_PER = r"[ _./*-]*(?:per|p)?[ _./*-]*"
_FLOW_UNITS = [
    (re.compile(rf"(?<![a-z])(?:{volume}){_PER}(?:{span})(?![a-z])"), litres * per_minute)
    for volume, litres in _LITRES.items()
    for span, per_minute in _PER_MINUTE.items()
]
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "usec", "micros", "microseconds"), 1e-6),
    "ns": 1e-9,
    **dict.fromkeys(("min", "mins", "minute", "minutes", "minuten"), 60.0),
    **dict.fromkeys(("h", "hr", "hours"), 3600.0),
}
_SCALED = re.compile(r"\s*(\d*\.?\d+(?:e-?\d)?)?\s*([a-zA-Z][^\d]*)")
# Such as "(0.1 L/min)" and "L/min x10", which may mean times or over.
_MULTIPLE = re.compile(r"[(\[]\s*[\d.,]+\s*[a-z]|\b[x*]\s*\d|\xd7|/\s*10", re.IGNORECASE)


def words_of(name: str) -> list[str]:
    """FlowRate, flow_rate and "Flow rate" are alike, and so are Débit and debit."""
    return re.findall("[a-z]+", _to_ascii(re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", name[:200])))


def is_named_as_flow(name: str) -> bool:
    words = set(words_of(name))
    return bool(words & _FLOW_WORDS) and not words & _NOT_AIRFLOW_WORDS


def is_named_as_time(name: str) -> bool:
    words = words_of(name)
    is_bare_unit = len(words) == 1 and words[0] in ("s", "sec", "ms")
    return is_bare_unit or (bool(set(words[:2]) & _TIME_WORDS) and not is_named_as_flow(name))


def l_min_in(text: str) -> float | None:
    """How many L/min make the unit that is written in the text. None if it names none, or two."""
    plain = _to_ascii(re.sub("(?<=low)(?=[A-Z])", " ", text[:200]))
    plain = re.sub(r"\bm l\b", "ml", plain).replace("sccm", "ml/min")
    found = {factor for pattern, factor in _FLOW_UNITS if pattern.search(plain)}
    return found.pop() if len(found) == 1 and not _MULTIPLE.search(text) else None


def seconds_in(text: str) -> float | None:
    """How many seconds make the unit that is written in the text."""
    if _MULTIPLE.search(text):
        return None
    return next((_SECONDS[word] for word in reversed(words_of(text)) if word in _SECONDS), None)


def given_l_min(unit: str) -> float | None:
    """Such as "L/s", or "120 L/min" for a sensor that gives 1 V at that flow. None for raw."""
    if str(unit).strip().lower() == RAW:
        return None
    parts = _SCALED.fullmatch(str(unit))
    if not parts or not (factor := l_min_in(parts[2])) or not 0 < float(parts[1] or 1) < 1e9:
        raise InputError(
            f"the unit is L/min, L/s, mL/s or mL/min, a multiple such as '120 L/min', or {RAW}; "
            f"got '{printable(unit)}'"
        )
    return factor * float(parts[1] or 1)


def _to_ascii(text: str) -> str:
    text = re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", text.replace("·", "."))
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
