"""What became of a batch of messages."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from lungwatch.protocol.pieces import NextPiece


def _lists() -> defaultdict[str, list[str]]:
    return defaultdict(list)


@dataclass(frozen=True)
class BatchResult:
    """Reading ids, by device; and the devices that reported their status."""

    stored: defaultdict[str, list[str]] = field(default_factory=_lists)
    set_aside: defaultdict[str, list[str]] = field(default_factory=_lists)
    audio: defaultdict[str, list[str]] = field(default_factory=_lists)
    next_pieces: dict[str, NextPiece] = field(default_factory=dict)
    reported: set[str] = field(default_factory=set)
    has_audio: set[str] = field(default_factory=set)  # devices that reported some waiting
    refusing: set[str] = field(default_factory=set)  # devices that reported a model's failure
    consenting: set[str] = field(default_factory=set)  # devices whose patient allows audio
    counts: Counter[str] = field(default_factory=Counter)  # of messages, by what became of them

    def __add__(self, later: "BatchResult") -> "BatchResult":
        total = BatchResult(
            next_pieces=self.next_pieces | later.next_pieces,
            reported=self.reported | later.reported,
            has_audio=self.has_audio | later.has_audio,
            refusing=self.refusing | later.refusing,
            consenting=self.consenting | later.consenting,
            counts=self.counts + later.counts,
        )
        for part in (self, later):
            for name in ("stored", "set_aside", "audio"):
                for device_id, ids in getattr(part, name).items():
                    getattr(total, name)[device_id] += ids
        return total
