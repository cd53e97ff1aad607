"""What can be done with one scenario: run it, plan it, back-test it or check it."""
