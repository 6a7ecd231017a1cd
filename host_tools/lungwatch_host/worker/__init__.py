"""Taking in messages, periodic jobs and notifications."""
