"""Cancels other radios' carrier leaks: steady tones at offsets that sync knows.

Each tone is fitted as a parabola in time, which takes up its offset's error and a channel that moves.
"""

import numpy as np

from slotpack.modem.phy.arrays import Cells, Complexes, Floats, Indices, compiled, inner
from slotpack.modem.phy.linear import solve
from slotpack.modem.phy.tones import fill_turning, sum_and_energy
from slotpack.radio.interface import Samples

_TERMS = 3
_ROW_SAMPLES = 64
_SECTION_SAMPLES = 6000
# A fit takes some of everything else with it, so a tone must stand this far above that.
_LEAST_SCORE = 16.0
# One parabola serves tones that part by less than this over the fit. Near ones still count each other's power.
_SAME_TONE_CYCLES, _LEAST_REST_SHARE = 0.3, 0.05
_CONFUSED_TONE_CYCLES = 3.0
# The squared size of each term over the tone's, when its offset is a quarter of a cycle off over the fit.
_TERM_SHARES = (1.0, 0.7, 0.06)
_TERM_POWERS = (1.0, 1 / 3, 1 / 5)  # of the three polynomials


@inner
def leaks_to_fit(others: Floats, own: float, span_samples: float) -> Floats:
    """The link's own leak follows them if another is too near it for a fit to say which is which."""
    offsets, confused = np.full(others.size + 1, own), False
    for index, other in enumerate(others):
        offsets[index] = other
        confused |= abs(other - own) * span_samples < _CONFUSED_TONE_CYCLES
    return offsets if confused else offsets[:-1]


@compiled
def cancel_in_slot(samples: Samples, others: Floats, own: float) -> bool:
    """Subtracts the leaks at the offsets `others`, and says whether any stood out. A lone one at `own` stays."""
    sections = (samples.size - 1) // _SECTION_SAMPLES + 1
    rows = samples.size // sections // _ROW_SAMPLES
    starts, span = np.arange(0, rows * _ROW_SAMPLES, _ROW_SAMPLES), rows * _ROW_SAMPLES
    offsets, received, cancelled = leaks_to_fit(others, own, float(span)), samples.copy(), False
    kept = np.full(1, own) if offsets.size == others.size else np.empty(0)
    for section in range(sections):  # they overlap, so that whole rows cover the slot
        first = (samples.size - span) * section // max(sections - 1, 1)
        before, after = received[first:], samples[first:]
        tones = fit_leaks(before[:span].reshape(rows, _ROW_SAMPLES), starts, offsets, kept, 0.0, 2).reshape(-1)
        for index in range(min(tones.size, after.size)):
            after[index] = before[index] - tones[index]
        cancelled |= tones.size > 0
    return cancelled


@inner
def fit_leaks(rows: Cells, starts: Indices, offsets: Floats, kept: Floats, dc: float, further_rows: int) -> Cells:
    """The tones in rows that begin at `starts`, continued for `further_rows`; empty if none stands out.

    Others are fitted so that they do not disturb those. That at `dc` is in the result, and the one that `kept` may hold
    is not. With that one, the modem will remove DC itself, so a steady DC alone is no reason to fit.
    """
    frequencies, first = np.full(kept.size + offsets.size + 1, dc), kept.size
    for index in range(frequencies.size - 1):
        frequencies[index] = kept[index] if index < first else offsets[index - first]
    along, shapes, projections, total = _correlate(rows, starts, frequencies, further_rows)
    chosen, doubts = _choose(projections, total, rows.size, frequencies, starts[-1] + rows.shape[1] - starts[0])
    # After a far louder slot, the receiver's DC loop is still settling.
    dc_drift = abs(projections[-1, 1]) ** 2 / _TERM_POWERS[1] + abs(projections[-1, 2]) ** 2 / _TERM_POWERS[2]
    worthwhile = chosen.size > 0 and dc_drift > _LEAST_SCORE * total * rows.size
    matches = np.empty(doubts.size, np.complex128)
    for place, tone in enumerate(chosen):
        worthwhile |= first <= tone < frequencies.size - first
        for term in range(_TERMS):
            matches[_TERMS * place + term] = projections[tone, term]
    if not worthwhile:
        return np.empty((0, 0), np.complex64)
    sizes = solve(_gram(along, shapes, len(rows), chosen, doubts), matches)
    left_out = first if chosen[0] == 0 else 0
    return _tones(along, shapes, chosen[left_out:], sizes[_TERMS * left_out :])


@inner
def _correlate(
    rows: Cells, starts: Indices, frequencies: Floats, further_rows: int
) -> tuple[Cells, Complexes, Complexes, float]:
    """Each tone along a row; its terms' factors [tone, term, row]; their sums with the rows; and the rows' power."""
    count, length = rows.shape
    span, energy = starts[-1] + length - starts[0], 0.0
    along = np.empty((frequencies.size, length), np.complex64)
    shapes = np.empty((frequencies.size, _TERMS, count + further_rows), np.complex128)
    projections = np.zeros((frequencies.size, _TERMS), np.complex128)
    for row in range(count):
        energy += sum_and_energy(rows[row])[1]
    for tone in range(frequencies.size):
        fill_turning(along[tone], 0.0, frequencies[tone])
        for row in range(count + further_rows):
            start = starts[row] if row < count else starts[-1] + length * (row - count + 1)
            time, phasor = (2 * (start - starts[0]) + length) / span - 1, np.exp(2j * np.pi * frequencies[tone] * start)
            shapes[tone, 0, row], shapes[tone, 1, row] = phasor, phasor * time
            shapes[tone, 2, row] = phasor * (1.5 * time * time - 0.5)
        for row in range(count):
            real = imag = np.float32(0)
            for index in range(length):
                match = rows[row, index] * along[tone, index].conjugate()
                real, imag = real + match.real, imag + match.imag
            total = complex(real, imag)
            for term in range(_TERMS):
                projections[tone, term] += total * shapes[tone, term, row].conjugate()
    return along, shapes, projections, energy / rows.size


@inner
def _choose(
    projections: Complexes, total: float, samples: int, frequencies: Floats, span_samples: int
) -> tuple[Indices, Floats]:
    """The tones that stand out, and for each of their terms the rest's power over that term's likely size."""
    powers, rest = np.zeros(projections.shape), total
    for tone in range(frequencies.size):
        distinct = True
        for earlier in range(tone):
            distinct &= abs(frequencies[tone] - frequencies[earlier]) * span_samples >= _SAME_TONE_CYCLES
        for term in range(_TERMS if distinct else 0):
            powers[tone, term] = (abs(projections[tone, term]) / samples) ** 2 / _TERM_POWERS[term]
            rest -= powers[tone, term]
    rest = max(rest, _LEAST_REST_SHARE * total) + 1e-20
    chosen, doubts, count = np.empty(frequencies.size, np.int64), np.empty(projections.size), 0
    for tone in range(frequencies.size):
        if powers[tone, 0] + powers[tone, 1] + powers[tone, 2] > _LEAST_SCORE * rest / samples:
            for term in range(_TERMS):
                likely = max(powers[tone, term] / _TERM_POWERS[term], powers[tone, 0] * _TERM_SHARES[term])
                doubts[_TERMS * count + term] = rest / (likely + 1e-30)
            chosen[count] = tone
            count += 1
    return chosen[:count], doubts[: _TERMS * count]


@inner
def _gram(along: Cells, shapes: Complexes, rows: int, chosen: Indices, doubts: Floats) -> Complexes:
    gram = np.zeros((doubts.size, doubts.size), np.complex128)
    for one in range(chosen.size):
        for other in range(chosen.size):
            overlap = 0j
            for index in range(along.shape[1]):
                overlap += complex(along[chosen[one], index]).conjugate() * complex(along[chosen[other], index])
            for term in range(_TERMS):
                for other_term in range(_TERMS):
                    total = 0j
                    for row in range(rows):
                        total += shapes[chosen[one], term, row].conjugate() * shapes[chosen[other], other_term, row]
                    gram[_TERMS * one + term, _TERMS * other + other_term] = total * overlap
    for index in range(doubts.size):
        gram[index, index] += doubts[index]
    return gram


@inner
def _tones(along: Cells, shapes: Complexes, chosen: Indices, sizes: Complexes) -> Cells:
    out = np.zeros((shapes.shape[2], along.shape[1]), np.complex64)
    for place in range(chosen.size):
        for row in range(len(out)):
            size = 0j
            for term in range(_TERMS):
                size += sizes[_TERMS * place + term] * shapes[chosen[place], term, row]
            single, values = np.complex64(size), along[chosen[place]]
            for index in range(values.size):
                out[row, index] += single * values[index]
    return out
