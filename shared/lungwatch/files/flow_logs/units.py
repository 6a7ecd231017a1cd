"""Names and units, as people write them."""

import re
import unicodedata
from dataclasses import dataclass

from lungwatch.errors import InputError, printable

RAW = "raw"
_FLOW_WORDS = {"flow", "airflow", "flowrate", "fluss", "atemfluss", "debit", "flujo", "flusso"}
_FLOW_WORDS |= {"volumenstrom", "durchfluss", "cflow", "fluxo", "przeplyw", "flode", "virtaus"}
_NOT_AIRFLOW_WORDS = {"lim", "limit", "limitation", "peak", "leak", "blood", "oxygen", "o", "set"}
_INTEGRAL_WORDS = {"integral", "integrated"}
_VOLUME = re.compile(r"vol|\w*(?:volum(?:e|es|en|o)?|volym|tilavuus)|objem|objetosc|hacim|inhoud")
_VOLUME_IN_OTHER_SCRIPTS = re.compile("объ[её]м|όγκος|容量|容积|体积|体積|용적")
_PER_BREATH_WORDS = {"tidal", "vt", "vti", "vte", "tv", "breath", "insp", "inspired", "target"}
_EXPIRED_WORDS = {"exp", "expired", "expiratory", "exhaled", "vte"}
_OTHER_WORDS = {"pressure", "press", "pres", "paw", "pao", "pes", "peep", "ipap", "epap", "druck"}
_OTHER_WORDS |= {"atemwegsdruck", "pression", "presion", "pressione", "pressao", "druk", "tryck"}
_OTHER_WORDS |= {"cmh", "mmh", "mmhg", "hg", "pa", "hpa", "kpa", "mbar", "psi", "bpm", "pulse"}
_OTHER_WORDS |= {"minute", "mv", "ve", "vent", "ventilation", "minutenvolumen", "leakage", "vo"}
_OTHER_WORDS |= {"spo", "co", "vco", "etco", "ecg", "ekg", "eeg", "emg", "temperature", "sound"}
_OTHER_WORDS |= _NOT_AIRFLOW_WORDS
_SYMBOLS = {"q", "v", "f", "dv", "dt", "vdot", "dot", "ch", "channel", "resp", "pneumotach"}
_TIME_WORDS = {"t", "time", "times", "timestamp", "datetime", "elapsed", "seconds", "secs"}
_TIME_WORDS |= {"zeit", "temps", "tiempo", "tempo", "tijd", "tid", "millis", "micros", "epoch"}
_TIME_WORDS |= {"czas", "cas", "aika", "zaman"}
# "litres" is a plural, and not litres a second.
_LITRES = {
    "ml|millilit(?:re|er|ro)s?+|cc|cm3": 1e-3,
    "l|s?lit(?:re|er|ro)s?+|litri|ltr|sl|nl|ln": 1.0,
}
_PER_MINUTE = {"min(?:ute)?|mn|m": 1.0, "s(?:ec(?:ond)?)?": 60.0, "h|hr": 1 / 60}
_PER = r"[ _./*-]*(?:per|p)?[ _./*-]*"
_FLOW_UNITS = [
    (re.compile(rf"(?<![a-z])(?:{volume}){_PER}(?:{span})(?![a-z])"), litres * per_minute)
    for volume, litres in _LITRES.items()
    for span, per_minute in _PER_MINUTE.items()
]
_VOLUME_UNITS = [
    (re.compile(rf"(?<![a-z/])(?:{volume})(?![a-z]| *(?:/|per))"), litres)
    for volume, litres in {**_LITRES, "cl": 0.01, "dl": 0.1}.items()
]
_TIMES_SECONDS = re.compile(r"(/(?:s|min))[.*]s(?![a-z])")  # LabChart's integral is in L/s.s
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


@dataclass(frozen=True)
class Unit:
    factor: float | None  # to L/min, or to litres for a volume. None if it is raw
    is_volume: bool = False
    is_calibration: bool = False  # raw or a multiple, as for a sensor's own signal


def words_of(name: str) -> list[str]:
    """FlowRate, flow_rate and "Flow rate" are alike, and so are Débit and debit."""
    return re.findall("[a-z]+", _to_ascii(re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", name[:200])))


def is_named_as_flow(name: str) -> bool:
    words = set(words_of(name))
    return bool(words & _FLOW_WORDS) and not words & (_NOT_AIRFLOW_WORDS | _INTEGRAL_WORDS)


def is_named_as_volume(name: str) -> bool:
    words = words_of(name)
    is_volume = any(_VOLUME.fullmatch(word) or word in _INTEGRAL_WORDS for word in words)
    return is_volume or bool(_VOLUME_IN_OTHER_SCRIPTS.search(name.lower()))


def is_named_as_per_breath(name: str) -> bool:
    return bool(set(words_of(name)) & (_PER_BREATH_WORDS | _EXPIRED_WORDS))


def is_named_as_expired(name: str) -> bool:
    return bool(set(words_of(name)) & _EXPIRED_WORDS)


def names_something_else(text: str) -> bool:
    """Such as a pressure, a leak or minute ventilation, by its name or its unit."""
    words = _words_beside_flow_unit(text.replace("mV", ""))  # MV is minute ventilation
    return "%" in text or bool(words & _OTHER_WORDS)


def is_only_a_symbol(name: str) -> bool:
    """Such as "Q (L/s)" and "Channel 1", which leave it to the unit to say what they are."""
    return _words_beside_flow_unit(name) <= _SYMBOLS


def _words_beside_flow_unit(text: str) -> set[str]:
    plain = " ".join(words_of(text))
    for pattern, _ in _FLOW_UNITS:
        plain = pattern.sub("", plain)
    return set(plain.split())


def is_named_as_time(name: str) -> bool:
    words = words_of(name)
    is_bare_unit = len(words) == 1 and words[0] in ("s", "sec", "ms")
    return is_bare_unit or (bool(set(words[:2]) & _TIME_WORDS) and not is_named_as_flow(name))


def l_min_in(text: str) -> float | None:
    """How many L/min make the unit that is written in the text. None if it names none, or two."""
    plain = _plain_unit(text)
    found = {factor for pattern, factor in _FLOW_UNITS if pattern.search(plain)}
    is_clear = len(found) == 1 and not _MULTIPLE.search(text) and not _TIMES_SECONDS.search(plain)
    return found.pop() if is_clear else None


def litres_in(text: str) -> float | None:
    """How many litres make the unit of volume that is written in the text."""
    plain = _plain_unit(text)
    if _TIMES_SECONDS.search(plain):
        l_min = l_min_in(_TIMES_SECONDS.sub(r"\1", plain))
        return l_min / 60 if l_min else None
    if _MULTIPLE.search(text) or any(pattern.search(plain) for pattern, _ in _FLOW_UNITS):
        return None
    found = {litres for pattern, litres in _VOLUME_UNITS if pattern.search(plain)}
    return found.pop() if len(found) == 1 else None


def unit_in(text: str) -> Unit | None:
    if l_min := l_min_in(text):
        return Unit(l_min)
    litres = litres_in(text)
    return Unit(litres, is_volume=True) if litres else None


def _plain_unit(text: str) -> str:
    plain = _to_ascii(re.sub("(?:(?<=low)|(?<=olume))(?=[A-Z])", " ", text[:200]))
    if is_named_as_volume(text) and not is_named_as_flow(text):
        plain = re.sub("(?<![a-z])(ml|cc)s(?![a-z])", r"\1", plain)  # plurals
    return re.sub(r"\bm l\b", "ml", plain).replace("sccm", "ml/min")


def seconds_in(text: str) -> float | None:
    """How many seconds make the unit that is written in the text."""
    if _MULTIPLE.search(text):
        return None
    return next((_SECONDS[word] for word in reversed(words_of(text)) if word in _SECONDS), None)


def given_unit(unit: str) -> Unit:
    """Such as "L/s", "mL", raw, or "120 L/min" for a sensor that gives 1 V at that flow."""
    if str(unit).strip().lower() == RAW:
        return Unit(None, is_calibration=True)
    parts = _SCALED.fullmatch(str(unit))
    named = unit_in(parts[2]) if parts else None
    if not (parts and named and named.factor and 0 < float(parts[1] or 1) < 1e9):
        raise InputError(
            "the unit is L/min, L/s, mL/s or mL/min, L or mL for a volume, a multiple such as "
            f"'120 L/min', or {RAW}; got '{printable(unit)}'"
        )
    return Unit(named.factor * float(parts[1] or 1), named.is_volume, is_calibration=bool(parts[1]))


def _to_ascii(text: str) -> str:
    text = re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", text.replace("·", "."))
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
