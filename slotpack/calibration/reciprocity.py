"""A path is the same both ways, so where a calibration's two gains differ, the radios' own levels do."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from slotpack.calibration.model import MOVING, Calibration

_LEAST_ERROR_DB = 0.1


def fit_differences(count: int, differences: Mapping[tuple[int, int], tuple[float, float]]) -> NDArray[np.float64]:
    """The values for which `value[a] - value[b]` best fits each (difference, error). A linked group has mean 0."""
    design, found = np.zeros((len(differences), count)), np.zeros(len(differences))
    for row, ((first, second), (difference, error)) in enumerate(differences.items()):
        design[row, first], design[row, second], found[row] = 1 / error, -1 / error, difference / error
    return np.asarray(np.linalg.lstsq(design, found)[0], np.float64) if differences else np.zeros(count)


def imbalances_db(calibration: Calibration, radios: Sequence[str]) -> dict[str, float]:
    """How much louder each radio sends than it hears, beside the others. It takes a steady two-way path."""
    differences = {}
    for (first, one), (second, other) in combinations(enumerate(radios), 2):
        if one not in calibration.rounds or other not in calibration.rounds:
            continue
        there, back = calibration.rounds[one].pairs[other], calibration.rounds[other].pairs[one]
        if there.db is not None and back.db is not None and not {"clipped", MOVING} & {*there.flags, *back.flags}:
            error_db = there.high_db - there.db + back.high_db - back.db
            differences[first, second] = there.db - back.db, max(_LEAST_ERROR_DB, error_db)
    fitted = fit_differences(len(radios), differences)
    return {radios[radio]: float(fitted[radio]) for pair in differences for radio in pair}
