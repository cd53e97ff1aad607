"""The forecasting methods. Start at `series_forecaster.py`, which chooses one for a series and runs it."""
