"""The error that users can put right themselves."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(Exception):
    """A file, option or set-up is wrong. The message says where, and what is expected."""


def suggestion(word: str, known: Iterable[str]) -> str:
    choices = list(known)
    nearest = get_close_matches(word.lower(), choices, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"expected one of {', '.join(choices[:12])}"
