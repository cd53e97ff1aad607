"""What every layer uses: array types, errors, limits, settings tables, quantities and the log."""
