"""What assets and contracts are built from: their common base class, and pieces of Pyomo blocks."""
