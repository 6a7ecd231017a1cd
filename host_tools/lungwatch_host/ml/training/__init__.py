"""Making the sound model from labelled recordings."""
