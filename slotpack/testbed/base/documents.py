"""Parses the TOML and JSON that users bring. What would exhaust a parser is refused before it starts."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import MINUS_SIGNS, read_text

MAX_DEPTH = 32
MAX_TOML_TABLES = 500_000
MAX_JSON_CONTAINERS = 2_000_000
_MAX_WORD = 400
# A closing quote is optional, so that no input makes a pattern go over the same text twice.
_STRING = r'"(?:[^"\\\n]++|\\.)*+"?'
_TOML_STRING_OR_COMMENT = "|".join(
    [r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}', r"'''(?:[^']++|'(?!''))*+'{0,5}", _STRING, r"'[^'\n]*+'?", "#.*"]
)
_LOOKALIKE = re.compile(rf"{_TOML_STRING_OR_COMMENT}|(?P<minus>[{MINUS_SIGNS}])|(?P<space>[\u00a0\u202f\u200b])")
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_DEPTH}}}")
_LONG_WORD = re.compile(rf"\b\w{{{_MAX_WORD + 1}}}")
_FRACTION = re.compile(r"\.\d[\deE_+-]*+[ \t]*+(?:[,}\]]|$)", re.MULTILINE)
_HINTS = (
    (r"[\u201c\u201d\u201e\u2018\u2019]", "use straight quotes"),
    (r"^```", "remove the code fence"),
    (r"(^|\s)(//|/\*)", "remove the comment"),
    (r"\b(True|False|TRUE|FALSE)\b", "write true and false in small letters"),
    (r"[A-Za-z]:\\", "write paths with /"),
)


def parse_toml(text: str) -> dict[str, Any]:
    bare = re.sub(_TOML_STRING_OR_COMMENT, "s", text)
    if _LONG_KEY.search(bare):
        raise InputError(f"expected keys of at most {MAX_DEPTH} dotted parts")
    _check_nesting(bare)
    tables = bare.count("[") + bare.count("{") + bare.count(".")
    if tables > MAX_TOML_TABLES and tables - _FRACTION.subn("", bare)[1] > MAX_TOML_TABLES:
        raise InputError(f"expected at most {MAX_TOML_TABLES:,} tables and lists; keep a large matrix in its own file")
    plain = _LOOKALIKE.sub(lambda match: "-" if match["minus"] else " " if match["space"] else match[0], text)
    try:
        return tomllib.loads(plain)
    except ValueError as error:
        place = re.search(r"\(at line (\d+)", str(error))
        raise InputError(f"expected TOML: {_explain(str(error), plain, int(place[1]) if place else None)}") from error


def read_json(path: Path, expected: str = "JSON") -> Any:
    return parse_json(read_text(path), path, expected)


def parse_json(text: str, path: Path, expected: str = "JSON") -> Any:
    """A key with two values is refused, since either might be the one that was meant."""
    try:
        if not text.strip():
            raise InputError("is empty")
        bare = re.sub(_STRING, "s", text)
        if bare.count("[") + bare.count("{") > MAX_JSON_CONTAINERS:
            raise InputError(f"expected at most {MAX_JSON_CONTAINERS:,} objects and lists")
        _check_nesting(bare)
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        unclosed = bare.count("[") + bare.count("{") > bare.count("]") + bare.count("}")
        at_end = unclosed and "\n" not in text[error.pos :].strip()
        raise InputError(
            f"{path}: expected {expected}: {_explain(str(error), text, None if at_end else error.lineno)}"
        ) from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _without_repeats(members: list[tuple[str, Any]]) -> dict[str, Any]:
    document: dict[str, Any] = {}
    for key, value in members:
        if document.setdefault(key, value) is not value and document[key] != value:
            raise InputError(f"{key!r:.60} appears twice; expected one value for each key")
    return document


def _check_nesting(bare: str) -> None:
    """`bare` is the text without its strings and comments."""
    characters = np.frombuffer(bare.encode(errors="replace"), np.uint8)
    steps = np.zeros(256, np.int8)
    steps[list(b"[{")], steps[list(b"]}")] = 1, -1
    changes = steps[characters]
    # A sum that wraps has passed the limit on its way.
    if changes.cumsum(dtype=np.int16).max(initial=0) > MAX_DEPTH:
        raise InputError(f"is nested too deeply; expected at most {MAX_DEPTH} levels")
    if _LONG_WORD.search(bare):
        raise InputError(f"expected numbers and keys of at most {_MAX_WORD} characters")


def _explain(problem: str, text: str, number: int | None) -> str:
    """The parser's complaint, the line with that number or else the last, and the likely fix."""
    line = text.rstrip().rpartition("\n")[2] if number is None else text.split("\n")[number - 1]
    hints = [hint for pattern, hint in _HINTS if re.search(pattern, line)]
    if re.search(r"=\s*-?\d+,\d", line):
        hints.append("write decimals with a point")
    if problem.startswith("Expecting") and re.search(r",\s*[]}]", text):
        hints.append("remove the comma before a closing bracket")
    if number is None:
        hints.append("the file may be cut short")
    return "; ".join([f"{problem:.200}: {line.strip()[:80]!r}", *hints])
