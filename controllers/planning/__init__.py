"""From an observation to a plan: by a solved Pyomo model, or by the rules of thumb."""
