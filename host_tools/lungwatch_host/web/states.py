"""How each state of the worklist is shown. Each has a symbol, so colour is never the only cue."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Badge:
    label: str
    symbol: str
    tone: Literal["urgent", "watch", "unknown", "quiet"]


BADGES = {
    "alert": Badge("New alert", "▲", "urgent"),
    "acknowledged": Badge("Alert in hand", "△", "watch"),
    "unseen": Badge("Alert ended unseen", "▽", "watch"),
    "over-limit": Badge("Over a limit", "↑", "urgent"),
    "reported": Badge("Reported a concern", "✎", "watch"),
    "changed": Badge("Changed", "◆", "watch"),
    "poor": Badge("Poor recordings", "✕", "unknown"),
    "no-rate": Badge("Rate not measured", "≈", "unknown"),
    "not-taken-in": Badge("Readings missing", "!", "unknown"),
    "offline": Badge("Offline", "⊘", "unknown"),
    "not-measuring": Badge("Not measuring", "?", "unknown"),
    "snoozed": Badge("Alert snoozed", "◷", "watch"),
    "heard": Badge("Sound heard", "◇", "watch"),
    "no-device": Badge("No device", "□", "unknown"),
    "baseline-proposed": Badge("Baseline proposed", "+", "unknown"),
    "baseline-due": Badge("Baseline due for renewal", "↻", "unknown"),
    "forming": Badge("Baseline forming", "◐", "unknown"),
    "unchanged": Badge("No change detected", "=", "quiet"),
    "paused": Badge("Paused", "‖", "quiet"),
    "discharged": Badge("Discharged", "→", "quiet"),
}
ALERT_STATES = ("alert", "acknowledged", "unseen", "snoozed")
