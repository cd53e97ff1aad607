"""From an observation to a solved Pyomo model."""
