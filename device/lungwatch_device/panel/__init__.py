"""The button, the lights and the buzzer."""
