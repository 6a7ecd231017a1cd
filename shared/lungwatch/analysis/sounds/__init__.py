"""Marking and measuring wheeze and crackles."""
