"""Trains Okubo et al.'s segment HMMs, and repeats their experiment."""
