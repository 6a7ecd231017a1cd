"""Numbers as people type them. An impossible one is refused, and an unlikely one questioned."""

import re
import unicodedata
from dataclasses import dataclass

from lungwatch.triage.entries import PEAK_FLOW_L_MIN, PUFFS, SATURATION_PERCENT, TEMPERATURE_C
from lungwatch_device.language import _

_MANY_PUFFS = 20
_LIKELY_C = (35, 41)
_LIKELY_SHARE_OF_BEST, _LIKELY_PEAK_L_MIN = (0.5, 1.2), (60, 700)


class RefusedError(ValueError):
    """Its message is for the patient."""


@dataclass(frozen=True)
class Typed:
    value: float
    doubt: str | None = None


def whole_number(text: str, lowest: int, highest: int, unit: str = "") -> int:
    value = _number(text, unit)
    if not (value.is_integer() and lowest <= value <= highest):
        raise RefusedError(_("Give a whole number from {low} to {high}.", low=lowest, high=highest))
    return int(value)


def puffs(text: str) -> Typed:
    count = whole_number(text, *PUFFS, unit="puffs?")
    doubt = _("{value} puffs is a great many. Count only the last 24 hours.", value=count)
    return Typed(count, doubt if count > _MANY_PUFFS else None)


def saturation(text: str, least_percent: int) -> Typed:
    percent, (lowest, highest) = round(_number(text, "%")), SATURATION_PERCENT
    which = _("An oximeter also shows the pulse. Give the number marked SpO₂ or %.")
    if not lowest <= percent <= highest:
        cause = _("Oxygen is from {low} to {high}%.", low=lowest, high=highest)
        raise RefusedError(f"{cause} {which}")
    if percent >= least_percent:
        return Typed(percent)
    low = _("Oxygen of {value}% is low. If it is right, call the emergency number.", value=percent)
    return Typed(percent, f"{low} {which}")


def temperature(text: str) -> Typed:
    typed, (lowest, highest) = _number(text, "[°o]? ?[cf]?"), TEMPERATURE_C
    if lowest <= (celsius := round((typed - 32) / 1.8, 1)) <= highest:
        doubt = _(
            "{typed:g} looks like Fahrenheit, which is {value:g} °C.", typed=typed, value=celsius
        )
        return Typed(celsius, doubt)
    if not lowest <= typed <= highest:
        raise RefusedError(
            _("A temperature is from {low} to {high} °C, such as 37.5.", low=lowest, high=highest)
        )
    celsius = round(typed, 1)
    if _LIKELY_C[0] <= celsius < _LIKELY_C[1]:
        return Typed(celsius)
    return Typed(celsius, _("{value:g} °C is very unusual. Check the thermometer.", value=celsius))


def peak_flow(text: str, best_l_min: int | None) -> Typed:
    peak, (lowest, highest) = round(_number(text, "l ?/ ?min")), PEAK_FLOW_L_MIN
    if not lowest <= peak <= highest:
        raise RefusedError(
            _("Peak flow is from {low} to {high} litres a minute.", low=lowest, high=highest)
        )
    if best_l_min is None:
        is_likely = _LIKELY_PEAK_L_MIN[0] <= peak <= _LIKELY_PEAK_L_MIN[1]
        doubt = _("A peak flow of {value} is unusual.", value=peak)
    else:
        is_likely = _LIKELY_SHARE_OF_BEST[0] < peak / best_l_min <= _LIKELY_SHARE_OF_BEST[1]
        doubt = _(
            "A peak flow of {value} is far from the best of {best}.", value=peak, best=best_l_min
        )
    return Typed(peak, None if is_likely else doubt)


def _number(text: str, unit: str) -> float:
    """In any script's digits, with a point or a comma, and perhaps its unit."""
    plain = unicodedata.normalize("NFKC", text).strip().lower()
    pattern = rf"(\d{{1,6}})(?:[.,\N{{ARABIC DECIMAL SEPARATOR}}](\d{{0,2}}))? ?(?:{unit})?"
    if not (match := re.fullmatch(pattern, plain)):
        raise RefusedError(_("Give one number, in digits."))
    return float(f"{match[1]}.{match[2] or 0}")
