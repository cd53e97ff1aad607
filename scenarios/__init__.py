"""The scenario file, series readers and the bundled examples."""
