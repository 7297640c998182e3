"""The commands: their options, tables and exit statuses.

The work is done elsewhere, and is imported inside each command so that `--help` stays quick.
"""
