"""One line of what `doctor` found."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    subject: str
    ok: bool  # False is a radio or library that cannot be used
    detail: str
    # The rest is for the self-test's checks of what the simulator assumes.
    quantity: str | None = None  # a key of [faults], where there is one
    measured: float | bool | None = None  # None if it could not be measured
    assumed: float | bool | None = None
    as_assumed: bool | None = None

    @property
    def label(self) -> str:
        if not self.ok:
            return "FAIL"
        return "note" if self.quantity and not self.as_assumed else "ok"


def compared(subject: str, quantity: str, measured: float, assumed: float, tolerance: float, note: str = "") -> Finding:
    if not isinstance(measured, bool):
        measured = round(float(measured), 3)
    close = abs(measured - assumed) <= tolerance
    detail = f"{quantity} measured {_shown(measured)}, assumed {_shown(assumed)}" + (f" ({note})" if note else "")
    return Finding(subject, True, detail, quantity, measured, assumed, close)


def unmeasured(subject: str, quantity: str, assumed: float, why: str) -> Finding:
    return Finding(subject, True, f"{quantity} not measured, assumed {_shown(assumed)}: {why}", quantity, None, assumed)


def _shown(value: float) -> str:
    return str(value).lower() if isinstance(value, bool) else f"{value:.3g}"
