"""Point forecasts, scenarios and their scores."""
