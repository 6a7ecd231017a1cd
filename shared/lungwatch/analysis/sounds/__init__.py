"""Telling normal breath sound from wheeze and crackles."""
