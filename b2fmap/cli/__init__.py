"""The commands that need no server. Each public module defines the subcommand of its name.

A name that Python reserves gets an underscore at its end. The modules import the library inside their functions,
so that `--help` starts at once.
"""
