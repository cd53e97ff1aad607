"""Quantiles and scenarios around the point forecasts."""
