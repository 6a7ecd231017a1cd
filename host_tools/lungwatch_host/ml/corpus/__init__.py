"""Labelled recordings, in the layouts that their publishers and their users give them."""
