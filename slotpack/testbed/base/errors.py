"""The error that users can put right themselves."""

from collections.abc import Iterable
from difflib import get_close_matches

from slotpack.errors import InputError

__all__ = ["InputError", "suggestion"]


def suggestion(word: str, known: Iterable[str]) -> str:
    choices = list(known)
    nearest = get_close_matches(word.lower(), choices, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"expected one of {', '.join(choices[:12])}"
