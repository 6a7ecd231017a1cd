"""Time-series models, and the model error between them (Broersen and de Waele, 2000)."""

from lungwatch.timeseries.estimators import armasel, burg, prototype
from lungwatch.timeseries.model import Model, model_error

__all__ = ["Model", "armasel", "burg", "model_error", "prototype"]
