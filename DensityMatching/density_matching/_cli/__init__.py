"""The `density-matching` command. A module per sub-command gives `HELP`, `add_arguments` and `run`.

Heavy imports stay inside `run`, so that `--help` is quick.
"""
