"""From paths to the cells of each file."""
