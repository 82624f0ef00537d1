"""Fitting a scenario's ODE to data, and forecasting from the fit."""

from abmepi.fitting.maximum_likelihood import fit
from abmepi.fitting.result import Fit

__all__ = ["Fit", "fit"]
