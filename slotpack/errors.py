"""The error that users can put right themselves. It lies outside the layers, so that `mac` can raise it too."""


class InputError(Exception):
    """A file, option or set-up is wrong. The message says where, and what is expected."""
