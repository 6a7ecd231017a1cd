"""Adapting a model to a few dozen labelled recordings, such as those of another stethoscope."""
