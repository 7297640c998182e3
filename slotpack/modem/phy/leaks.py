"""Cancels other radios' carrier leaks: steady tones at offsets that sync knows.

Each tone is fitted as a parabola in time, which takes up its offset's error and a channel that moves.
"""

import math
from collections.abc import Sequence

import numpy as np

from slotpack.modem.phy.arrays import Cells, Indices
from slotpack.radio.interface import Samples
from slotpack.radio.phasors import phasors

_ROW_SAMPLES = 64
_SECTION_SAMPLES = 6000
# A fit takes some of everything else with it, so a tone must stand this far above that.
_LEAST_SCORE = 16.0
# One parabola serves tones that part by less than this over the fit. Near ones still count each other's power.
_SAME_TONE_CYCLES, _LEAST_REST_SHARE = 0.3, 0.05
# The squared size of each term over the tone's, when its offset is a quarter of a cycle off over the fit.
_TERM_SHARES = np.array([1.0, 0.7, 0.06])
_TERM_POWERS = np.array([1, 1 / 3, 1 / 5])  # of the three polynomials


def cancel_in_slot(samples: Samples, others: Sequence[float], own: float) -> Samples | None:
    """The slot without the leaks at the offsets `others`, or None if none stands out. The leak at `own` stays."""
    sections = math.ceil(samples.size / _SECTION_SAMPLES)
    rows = samples.size // sections // _ROW_SAMPLES
    starts, span, out = _ROW_SAMPLES * np.arange(rows), rows * _ROW_SAMPLES, None
    # Sections overlap, so that whole rows cover the slot.
    for first in np.linspace(0, samples.size - span, sections).astype(int).tolist():
        stop = min(samples.size, first + span + 2 * _ROW_SAMPLES)
        section = samples[first : first + span].reshape(rows, _ROW_SAMPLES)
        if (tones := fit_leaks(section, starts, others, kept=own, further_rows=2)) is not None:
            out = samples.copy() if out is None else out
            out[first:stop] = samples[first:stop] - tones.ravel()[: stop - first]
    return out


def fit_leaks(
    rows: Cells,
    starts: Indices,
    offsets: Sequence[float],
    kept: float | None = None,
    dc: float = 0.0,
    further_rows: int = 0,
) -> Cells | None:
    """The tones in rows that begin at `starts`, continued for `further_rows`; None if none stands out.

    Two more are fitted so that they do not disturb the rest. That at `dc` is in the result, and that at `kept` is not.
    With `kept`, the modem will remove DC itself, so DC alone is no reason to fit.
    """
    count, length = rows.shape
    frequencies = np.array([*([] if kept is None else [kept]), *offsets, dc])
    first, span = int(kept is not None), starts[-1] + length - starts[0]
    starts = np.concatenate((starts, starts[-1] + length * np.arange(1, further_rows + 1)))
    along, across = phasors(np.outer(frequencies, np.arange(length))), phasors(np.outer(starts, frequencies))
    sums = rows @ along.conj().T  # [row, tone]
    times = (2 * (starts - starts[0]) + length) / span - 1
    terms = np.stack((np.ones_like(times), times, 1.5 * times**2 - 0.5), axis=1)
    powers = np.abs((sums * across[:count].conj()).T @ terms[:count] / rows.size) ** 2 / _TERM_POWERS  # [tone, term]
    powers[np.tril(np.abs(np.subtract.outer(frequencies, frequencies)) * span < _SAME_TONE_CYCLES, -1).any(axis=1)] = 0
    total = float(np.vdot(rows, rows).real) / rows.size
    rest = max(total - powers.sum(), _LEAST_REST_SHARE * total) + 1e-20
    chosen = powers.sum(axis=1) > _LEAST_SCORE * rest / rows.size
    if not chosen[first : -1 if first else None].any():
        return None
    priors = np.maximum(powers / _TERM_POWERS, powers[:, :1] * _TERM_SHARES)[chosen] + 1e-30
    shapes = (across[:, chosen, None] * terms[:, None]).reshape(starts.size, -1)  # [row, tone and term]
    along, fitted = along[chosen], shapes[:count]
    overlaps = (along.conj().astype(np.complex128) @ along.T).repeat(3, axis=0).repeat(3, axis=1)
    gram = (fitted.conj().T @ fitted) * overlaps + np.diag(rest / priors.ravel())
    sizes = np.linalg.solve(gram, np.einsum("rs,rs->s", fitted.conj(), sums[:, chosen].repeat(3, axis=1)))
    amplitudes = (shapes * sizes).reshape(starts.size, -1, 3).sum(axis=2).astype(np.complex64)
    first = int(np.count_nonzero(chosen[:first]))
    return np.asarray(amplitudes[:, first:] @ along[first:])
