"""Time-series models, and the distance between them (Broersen and de Waele, 2000)."""

from lungwatch.timeseries._burg import burg
from lungwatch.timeseries._model import Model, model_error

__all__ = ["Model", "burg", "model_error"]
