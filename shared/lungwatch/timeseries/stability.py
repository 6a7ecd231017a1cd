"""These are now in `model`."""

from lungwatch.timeseries.model import reflection_from_polynomial, stabilised

__all__ = ["reflection_from_polynomial", "stabilised"]
