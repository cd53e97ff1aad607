"""From text to numbers and units."""
