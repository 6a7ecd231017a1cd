"""The worklist's states, in words. Each has a sign of its own, so colour is never the only cue."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Look:
    label: str
    sign: str
    tone: Literal["urgent", "watch", "unknown", "quiet"]


LOOKS = {
    "alert": Look("New alert", "▲", "urgent"),
    "acknowledged": Look("Alert in hand", "△", "watch"),
    "unseen": Look("Alert ended unseen", "▽", "watch"),
    "over-limit": Look("Over a limit", "↑", "urgent"),
    "changed": Look("Changed", "◆", "watch"),
    "poor": Look("Poor recordings", "✕", "unknown"),
    "no-rate": Look("Rate not measured", "≈", "unknown"),
    "not-taken-in": Look("Readings missing", "!", "unknown"),
    "offline": Look("Offline", "⊘", "unknown"),
    "not-measuring": Look("Not measuring", "?", "unknown"),
    "snoozed": Look("Alert snoozed", "◷", "watch"),
    "heard": Look("Sound heard", "◇", "watch"),
    "no-device": Look("No device", "□", "unknown"),
    "forming": Look("Baseline forming", "◐", "unknown"),
    "unchanged": Look("No change detected", "=", "quiet"),
    "paused": Look("Paused", "‖", "quiet"),
    "discharged": Look("Discharged", "→", "quiet"),
}
OF_ALERTS = ("alert", "acknowledged", "unseen", "snoozed")
OUTCOMES = (
    "advice given",
    "treatment changed",
    "seen or sent to hospital",
    "no clinical change",
    "recording or device problem",
    "other",
)
SNOOZES_H = {4: "4 hours", 24: "a day", 72: "3 days"}
