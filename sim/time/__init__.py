"""The calendar, series as far as they are known, and the windows that plans see."""
