"""The commands, one to a module. A command's docstring is its text in `--help`.

Each imports the simulator only when it runs, so that `vppsim --help` stays quick.
"""
