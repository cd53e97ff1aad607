"""Value curves and corridors for the plant's local controller, from a plan and the forecasts' past errors."""
