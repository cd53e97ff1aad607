"""What assets and contracts are built from."""
