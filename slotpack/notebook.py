"""Results as tables in Jupyter."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

_MAX_ROWS = 200
# Jupyter would set a name between dollar signs as mathematics. Its old and new MathJax each have a class against that.
_AS_TEXT = "tex2jax_ignore mathjax_ignore"


def _text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value))
    return "" if value is None else escape(str(value))


def html_table(heading: str, rows: Sequence[Mapping[str, Any]], notes: Iterable[str] = ()) -> str:
    """Columns that are empty in every row are left out."""
    shown = rows[:_MAX_ROWS]
    columns = list(dict.fromkeys(key for row in shown for key in row))
    columns = [key for key in columns if any(_text(row.get(key)) for row in shown)]
    lines = ["".join(f"<th>{escape(key)}</th>" for key in columns)]
    lines += ["".join(f"<td>{_text(row.get(key))}</td>" for key in columns) for row in shown]
    if len(shown) < len(rows):
        notes = [f"The first {len(shown)} of {len(rows)} rows.", *notes]
    table = "".join(f"<tr>{line}</tr>" for line in lines)
    below = "".join(f"<p>{escape(note)}</p>" for note in notes)
    return f'<div class="{_AS_TEXT}"><p><b>{escape(heading)}</b></p><table>{table}</table>{below}</div>'
