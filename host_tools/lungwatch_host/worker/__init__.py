"""The worker: taking in messages, periodic jobs and notifications."""
