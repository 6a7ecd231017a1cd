"""Time-series models, and the distance between them (Broersen and de Waele, 2000)."""

from lungwatch.timeseries.averaging import prototype
from lungwatch.timeseries.burg_estimator import burg
from lungwatch.timeseries.model import Model, model_error
from lungwatch.timeseries.order_selection import armasel

__all__ = ["Model", "armasel", "burg", "model_error", "prototype"]
