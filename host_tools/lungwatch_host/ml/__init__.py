"""Learning from recordings, and measuring what was learnt."""
