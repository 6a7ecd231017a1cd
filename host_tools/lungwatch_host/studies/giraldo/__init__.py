"""Giraldo's study of the poles and zeros of flow, between groups of people."""
