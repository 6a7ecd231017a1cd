"""Flow sensors: their settings, the I2C drivers, and the way from a raw value to litres."""
