"""The result of one check."""

from dataclasses import dataclass
from typing import Literal

from lungwatch.errors import printable


@dataclass(frozen=True)
class Check:
    part: str
    verdict: Literal["ok", "warning", "FAULT", "unknown"]
    words: str

    def __str__(self) -> str:
        return f"{self.verdict:8} {self.part:13} {printable(self.words)}"
