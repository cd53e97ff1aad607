"""What every stage of the reader works with: cells, tables, options and zones."""
