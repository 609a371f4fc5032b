"""A module for each command or family of commands, with its flags.

`--help` imports them all, so each imports the library only inside the command that needs it.
"""
