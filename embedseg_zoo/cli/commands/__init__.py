"""One module for each command, with its `SUMMARY`, `add_arguments` and `run`.

Heavy modules are imported inside `run`, so that `--help` is instant and no command pays for another.
"""
