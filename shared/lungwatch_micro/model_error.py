"""The model error, with the same bits as the C kernel, whose comment explains the method."""

from lungwatch_micro.fixed_point import ONE_Q30, REFLECTION_LIMIT, bit_length, rounded, scaled

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

_MAX_OBSERVATIONS = 1 << 16
_GAIN_LIMIT_Q24 = 1 << 46


def model_error(prototype: "Sequence[int]", model: "Sequence[int]", observations: int) -> int:
    """ME = N (g - 1) in Q8: Broersen and de Waele (2000), eq. 5.

    Both models are reflection coefficients in Q30. The power gain g saturates at 2^22.
    """
    if len(prototype) != len(model):
        raise ValueError(f"the orders differ: {len(prototype)} and {len(model)}")
    if not 0 < observations <= _MAX_OBSERVATIONS:
        raise ValueError(f"expected 1 to {_MAX_OBSERVATIONS} observations, got {observations}")
    reflection, sines = [int(k) for k in prototype], [int(k) for k in model]
    if any(abs(k) > REFLECTION_LIMIT for k in reflection + sines):
        raise ValueError("a reflection coefficient is not inside the unit circle")

    cosines = []
    innovation, innovation_exponent = _with_31_bits(1, 0)
    for sine in sines:
        rest = ONE_Q30 * ONE_Q30 - sine * sine
        cosines.append(_square_root(rest))
        factor, exponent = _with_31_bits(rest, -60)
        innovation, innovation_exponent = _with_31_bits(
            innovation * factor, innovation_exponent + exponent
        )
    error, error_exponent = _prediction_error(reflection, sines, cosines)

    shift = error_exponent - innovation_exponent - 31 + 24
    gain_q24 = min(scaled((error << 31) // innovation, shift), _GAIN_LIMIT_Q24)
    return rounded(max(gain_q24 - (1 << 24), 0) * int(observations), 16)


def _prediction_error(
    reflection: list[int], sines: list[int], cosines: list[int]
) -> tuple[int, int]:
    """The variance of the prototype's prediction error on the model's process of unit variance."""
    forward, backward, exponent = [1 << 29], [1 << 29], -29
    for k in reflection:
        _delay(backward, sines, cosines)
        forward.append(0)
        for i in range(len(forward)):
            f, b = forward[i], backward[i]
            forward[i] = f + rounded(k * b, 30)
            backward[i] = b + rounded(k * f, 30)
        shift = 29 - (bit_length(_squared_length(forward) | _squared_length(backward)) + 1) // 2
        forward = [scaled(f, shift) for f in forward]
        backward = [scaled(b, shift) for b in backward]
        exponent -= shift
    return _with_31_bits(_squared_length(forward), 2 * exponent)


def _delay(vector: list[int], sines: list[int], cosines: list[int]) -> None:
    """Delays the vector by one sample, in place, which adds one element."""
    carried = 0
    vector.append(0)
    for i in range(len(vector) - 2, -1, -1):
        element = vector[i]
        vector[i + 1] = rounded(cosines[i] * element + sines[i] * carried, 30)
        carried = rounded(cosines[i] * carried - sines[i] * element, 30)
    vector[0] = carried


def _with_31_bits(value: int, exponent: int) -> tuple[int, int]:
    """value * 2^exponent, as a mantissa of 31 bits and its exponent."""
    excess = bit_length(value) - 31
    mantissa = value >> excess if excess > 0 else value << -excess
    return mantissa, exponent + excess


def _square_root(value: int) -> int:
    root = 0
    for bit in range(30, -1, -1):
        trial = root | 1 << bit
        if trial * trial <= value:
            root = trial
    return root


def _squared_length(vector: list[int]) -> int:
    return sum(element * element for element in vector)
