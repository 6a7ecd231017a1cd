"""From concerns to alerts. Start at triage.py; lifecycle.py raises and ends the alert."""
