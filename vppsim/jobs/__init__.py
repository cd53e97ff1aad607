"""What can be done with one scenario: run, bid, explain, plan, back-test and check."""
