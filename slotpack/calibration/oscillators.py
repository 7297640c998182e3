"""Each radio's oscillator error, from the pairs' offsets. They were measured in turn, while the oscillators drifted."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from slotpack.calibration.model import Round

# An offset is known to about 0.001 ppm. Where the offsets leave a drift open, it is taken to be well under 1 ppm.
_DRIFT_PENALTY = 0.001**2
_FLAGGED_WEIGHT = 0.1


class Oscillators(NamedTuple):
    """At the start and the end of the rounds, relative to the first radio of the largest group that hears each other.

    Radios outside that group have None.
    """

    first_ppm: dict[str, float | None]
    last_ppm: dict[str, float | None]

    def moved(self, by_ppm: float) -> set[str]:
        """The radios whose error changed by more than `by_ppm`, beyond the median change."""
        ends = ((name, first, self.last_ppm[name]) for name, first in self.first_ppm.items())
        changes = {name: last - first for name, first, last in ends if first is not None and last is not None}
        usual = np.median(list(changes.values()) or [0])
        return {name for name, change in changes.items() if abs(change - usual) > by_ppm}


def fit_oscillators(names: list[str], rounds: Mapping[str, Round]) -> Oscillators:
    """A least-squares line through time for each radio."""
    index, count = {name: position for position, name in enumerate(names)}, len(names)
    offsets = [
        (index[tx], index[rx], pair.time_s, pair.offset_ppm, _FLAGGED_WEIGHT if pair.flags else 1.0)
        for tx, heard in rounds.items()
        for rx, pair in heard.pairs.items()
        if pair.offset_ppm is not None and tx != rx
    ]
    fitted = Oscillators(dict.fromkeys(names), dict.fromkeys(names))
    if not offsets:
        return fitted
    senders, receivers, times_s, offsets_ppm, weights = map(np.array, zip(*offsets, strict=True))
    times = times_s / max(times_s.max(), 1e-3)
    radios = sparse.eye_array(count, format="csr")
    ends = radios[senders] - radios[receivers]
    groups = connected_components(abs(ends.T @ ends))[1]
    anchor, *others = np.flatnonzero(groups == np.bincount(groups).argmax())
    ends = sparse.diags_array(weights) @ ends[:, others]
    design = sparse.hstack([ends, sparse.diags_array(times) @ ends])
    normal = (design.T @ design).toarray() + np.diag(np.repeat([0, _DRIFT_PENALTY], len(others)))
    starts, changes = np.linalg.solve(normal, design.T @ (weights * offsets_ppm)).reshape(2, -1)
    for radio, start, change in [(anchor, 0.0, 0.0), *zip(others, starts, changes, strict=True)]:
        fitted.first_ppm[names[radio]] = round(float(start), 4)
        fitted.last_ppm[names[radio]] = round(float(start + change), 4)
    return fitted
