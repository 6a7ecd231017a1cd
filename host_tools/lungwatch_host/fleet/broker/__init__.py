"""Configuring a broker for a clinic, and running Mosquitto."""
