"""Simulate a virtual power plant over a year."""
