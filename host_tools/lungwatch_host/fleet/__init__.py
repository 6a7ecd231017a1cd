"""Devices, certificates, signing, rollouts and the broker."""
