"""The rows of table.py that test measurement in stepped timing."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "testbed"))
from office import stepped_cases as cases  # noqa: E402

Row = tuple[str, bool]


def pooled(runs: Iterable[tuple[np.ndarray, ...]]) -> list[np.ndarray]:
    return [np.concatenate([part.ravel() for part in parts]) for parts in zip(*runs, strict=True)]


def jump(seeds: Sequence[int]) -> Row:
    pairs_db = [(15, 35), (35, 55), (55, 75)]
    up = max(cases.frames_to_recover(seed, weak, strong) for seed in seeds for weak, strong in pairs_db)
    down = max(cases.frames_to_recover(seed, strong, weak) for seed in seeds for weak, strong in pairs_db)
    return f"Right again after at most {up} frames up and {down} down, at 15 to 75 dB SNR", max(up, down) <= 10


def bursts(seeds: Sequence[int]) -> Row:
    runs = (cases.under_bursts(seed, 25, burst_s) for seed in seeds for burst_s in (0.0005, 0.002, 0.02))
    flagged, clear_right, signal_miss_db = pooled(runs)
    figure = (
        f"No frame void. Flagged foreign: {flagged.mean():.1%} of slots hit (0.5, 2 and 20 ms bursts). "
        f"{clear_right.mean():.1%} of the rest are unflagged and within 1 dB, "
        f"as is the gain in {np.mean(signal_miss_db < 1):.1%} of frames"
    )
    return figure, min(flagged.mean(), clear_right.mean(), np.mean(signal_miss_db < 1)) >= 0.95


def high_sinr(seeds: Sequence[int]) -> Row:
    miss_db, _ = pooled(cases.at_high_sinr(seed, sinr_db) for seed in seeds for sinr_db in (30, 35))
    _, covered = pooled(cases.at_high_sinr(seed, sinr_db) for seed in seeds for sinr_db in (36, 40, 45, 55))
    figure = (
        f"At most {miss_db.max():.2f} dB off up to 35 dB. From 36 dB, {covered.mean():.1%} of slots are flagged as "
        "bounds, with the truth within two errors"
    )
    return figure, miss_db.max() < 1 and covered.all()


def walking(seeds: Sequence[int]) -> Row:
    runs = (cases.while_walking(seed, 30, snr_db, k_db) for seed in seeds for snr_db in (10, 30) for k_db in (0, 10))
    signal_miss_db, miss_db, flagged = pooled(runs)
    gain_db, interference_db = np.quantile(signal_miss_db, 0.99), np.quantile(miss_db, 0.99)
    figure = (
        f"99% of gains within {gain_db:.2f} dB, and of interference readings within {interference_db:.2f} dB, at K of "
        f"0 and 10 dB. {flagged.mean():.2%} of slots clipped or taken for foreign"
    )
    return figure, max(gain_db, interference_db) < 1


ROWS = {
    "stepped-jump": ("A path jumps by 20 dB, in stepped timing", jump),
    "stepped-bursts": ("Foreign bursts 20 dB over the signal, 20% of the time, in stepped timing", bursts),
    "stepped-sinr": ("SINR of 30 to 55 dB, in stepped timing", high_sinr),
    "stepped-walking": ("Measurement while people walk, in stepped timing", walking),
}
