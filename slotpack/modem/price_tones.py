"""Price tones as samples: one spectral line for each link and slot, all sent at once in one short block.

Each line has a cell of the band to itself, so that a transmitter can leave out its own receiver, which is the loudest.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from slotpack.radio.band import Band
from slotpack.radio.interface import Samples

Floats = NDArray[np.float64]
MAX_BLOCK_SAMPLES = 2**15
# Amplitude over that of a steady Pmax. Only many lines near their cap reach it.
TONE_PEAK = 3.0
# The window's main lobe is 6 bins wide.
_MIN_CELL_BINS = 8
_BINS_READ_A_BIN = 2
# In cycles a sample: the margin around carrier leaks, and the least band that is worth avoiding them for.
_LEAK_MARGIN, _LEAST_SIDE = 0.01, 0.05
# About one step of the converter, without which a faint line would be rounded away.
_DITHER_OF_PMAX = 2e-6
# Noise alone passes a cell's threshold once in e to this power.
_FALSE_LINE_NATS = 4.0
_CLEAR_OVER_FLOOR = 30.0


class Lines(NamedTuple):
    """Powers are in units of the samples' full scale."""

    levels: Floats  # (links, slots) each tone as if it had the whole block; zero if it is lost in the noise
    floor: float  # the noise in one bin
    drift: float  # how far the clear lines lay from their places, at most, in cells


def _side(band: Band) -> tuple[float, float]:
    """The band used on either side of the carrier. Every radio's carrier leak is a line too, and lies inside it."""
    low = band.max_carrier_offset + _LEAK_MARGIN
    return low if band.half_width - low >= _LEAST_SIDE else _LEAK_MARGIN, band.half_width


def _cells_in(band: Band, samples: int, cell_bins: int) -> int:
    low, high = _side(band)
    return 2 * (int((high - low) * samples) // cell_bins)


def most_tones(band: Band, samples: int) -> int:
    """The links times slots that a block of this length holds."""
    return _cells_in(band, samples, _MIN_CELL_BINS)


class ToneCodec:
    def __init__(self, band: Band, links: int, slots: int, samples: int) -> None:
        if links * slots > most_tones(band, samples):
            raise ValueError(f"{samples} samples do not hold the tones of {links} links in {slots} slots")
        self.samples, self._slots, self._band = samples, slots, band
        low, high = _side(band)
        a_side = math.ceil(links * slots / 2)
        self._cell_bins = int((high - low) * samples) // a_side
        upper = math.ceil(low * samples) + self._cell_bins // 2 + self._cell_bins * np.arange(a_side)
        # A link's lines lie together, so few of them are next to another link's.
        self._bins = np.concatenate([-upper[::-1], upper])[: links * slots].reshape(links, slots)
        self._sounding_bin = round((low + high) / 2 * samples)
        window = np.blackman(samples)
        self._window = window / window.sum()
        rng = np.random.default_rng(0)
        self._dither = rng.standard_normal(2 * samples).view(np.complex128) * math.sqrt(_DITHER_OF_PMAX / 2)

    def modulate(self, links: tuple[int, ...], shares: Floats, offset: float = 0.0) -> Samples:
        """One period, in which Pmax has unit power. It is moved up by `offset` cycles a sample, to the nearest bin."""
        bins = self._bins[list(links)].ravel() + round(offset * self.samples)
        powers = shares.ravel() / self._slots
        powers /= max(1.0, powers.sum())  # a radio with several links has one Pmax for them all
        spectrum = np.zeros(self.samples, np.complex128)
        spectrum[bins] = np.sqrt(powers) * np.exp(1j * np.pi * np.arange(bins.size) ** 2 / bins.size)  # low peaks
        block = fft.ifft(spectrum, norm="forward") + self._dither
        return np.asarray(block / max(1.0, np.abs(block).max() / TONE_PEAK), np.complex64)

    def read(self, samples: Samples, offset: float, steady: bool) -> Lines:
        """The lines lie `offset` cycles a sample up. Unless that is `steady`, half of each cell is searched."""
        spectrum, floor = self._spectrum(samples)
        reach = 1 if steady else _BINS_READ_A_BIN * self._cell_bins // 4
        places = _BINS_READ_A_BIN * self._bins + round(offset * spectrum.size)
        cells = spectrum.take(places[..., None] + np.arange(-reach, reach + 1), mode="wrap")
        peaks = cells.max(axis=-1)
        threshold = floor * (_FALSE_LINE_NATS + math.log(max(1.0, reach)))
        # Only a link's loudest line is surely not the skirt of its neighbour.
        loudest = cells.max(axis=1)
        clear = loudest.max(axis=1) > max(_CLEAR_OVER_FLOOR * floor, 1e-4 * peaks.max())
        astray = np.abs(loudest.argmax(axis=1) - reach)[clear].max(initial=0)
        levels = np.where(peaks > threshold, peaks - floor, 0.0) * self._slots
        return Lines(levels, floor, float(astray) / (_BINS_READ_A_BIN * self._cell_bins))

    def sounding(self) -> Samples:
        """One line at Pmax, by which another radio finds this one's carrier."""
        turns = self._sounding_bin * np.arange(self.samples) / self.samples
        return np.asarray(np.exp(2j * np.pi * turns), np.complex64)

    def find_sounding(self, samples: Samples, quiet: Samples) -> float | None:
        """The sender's carrier less this radio's, in cycles a sample. `quiet` shows the lines that are foreign."""
        (spectrum, floor), (foreign, foreign_floor) = self._spectrum(samples), self._spectrum(quiet)
        spectrum[foreign > _CLEAR_OVER_FLOOR * foreign_floor] = 0
        reach = math.ceil(self._band.max_carrier_offset * spectrum.size) + 2
        near = spectrum.take(_BINS_READ_A_BIN * self._sounding_bin + np.arange(-reach, reach + 1), mode="wrap")
        return float(near.argmax() - reach) / spectrum.size if near.max() > _CLEAR_OVER_FLOOR * floor else None

    def _spectrum(self, samples: Samples) -> tuple[Floats, float]:
        """Each bin's power, scaled so that a line reads its own, and the noise in a bin."""
        centred = samples - samples.mean()
        spectrum = np.abs(fft.fft(centred * self._window, _BINS_READ_A_BIN * self.samples)) ** 2
        edge = int(self._band.half_width * spectrum.size)
        # A quartile, since lines may fill half of the band.
        quartile = np.quantile(np.concatenate([spectrum[:edge], spectrum[-edge:]]), 0.25)
        return spectrum, float(quartile) / -math.log(0.75)


@lru_cache(maxsize=4)
def tone_codec(band: Band, links: int, slots: int, samples: int) -> ToneCodec:
    return ToneCodec(band, links, slots, samples)
