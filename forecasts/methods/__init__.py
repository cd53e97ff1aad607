"""Point forecasts."""
