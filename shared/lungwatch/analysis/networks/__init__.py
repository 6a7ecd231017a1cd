"""The quantised networks, their outputs, and the calibrations that read them."""
