"""`python -m vppsim`, which is the command line."""

from vppsim.cli import main

main()
