"""Days as forecasts see them: of equal length, and working or not."""
