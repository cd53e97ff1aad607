"""From cells to named columns, and which of them tell the time."""
