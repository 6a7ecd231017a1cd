"""The tidal breathing in a flow that may also hold forced expirations."""

from collections.abc import Sequence
from dataclasses import dataclass

from lungwatch.flow.breaths import Breathing, find_cycles
from lungwatch.flow.spirometry.expirations import Expiration
from lungwatch.flow.spirometry.recognition import without_manoeuvres
from lungwatch.flow.trace import Flow, pieces_of

_MIN_TIDAL_BREATHS, _BREATHS_TO_OUTWEIGH_A_BLOW = 3, 200


@dataclass(frozen=True, eq=False)
class TidalBreathing:
    flow: Flow
    breathing: Breathing
    are_blows_left_out: bool = False
    is_measurable: bool = True  # if not, too few breaths were left, and `breathing` has none


def tidal_breathing(
    flow: Flow, breathing: Breathing, blows: Sequence[Expiration], min_volume_share: float = 0
) -> TidalBreathing:
    """`breathing` is what `find_cycles` found in all the flow, with `min_volume_share`."""
    # Among many breaths a blow moves no figure, and cutting it out could hide a pause beside it.
    if len(breathing.all_cycles) >= _BREATHS_TO_OUTWEIGH_A_BLOW * len(blows):
        return TidalBreathing(flow, breathing)
    tidal = without_manoeuvres(flow, blows)
    between = find_cycles(tidal, min_volume_share)
    if sum(each.is_whole for each in between.all_cycles) >= _MIN_TIDAL_BREATHS:
        return TidalBreathing(tidal, between, are_blows_left_out=True)
    pieces = pieces_of(flow)
    no_breaths = Breathing(pieces, [[] for _ in pieces])
    return TidalBreathing(tidal, no_breaths, are_blows_left_out=True, is_measurable=False)
