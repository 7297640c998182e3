"""A plan's bounds in words, for the terminal and the page."""


def span_text(bounds: tuple[float, float | None] | None, absent: str) -> str:
    if bounds is None:
        return absent
    low, high = bounds
    if high is None:
        return f"unknown, at least {low:.4g}"
    return f"{low:.4g}" if high - low <= 1e-3 * high else f"between {low:.4g} and {high:.4g}"
