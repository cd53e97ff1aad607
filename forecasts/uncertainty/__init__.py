"""Scenarios around the point forecasts."""
