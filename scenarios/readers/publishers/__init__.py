"""What publishers' exports know and do not say."""
