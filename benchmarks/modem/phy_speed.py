"""Processor time to send and receive every slot at 1 MS/s, also in FFTs of the same samples."""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft

from slotpack.modem.phy.ladder import LADDER
from slotpack.modem.phy.slots import SlotCodec, warm_up
from slotpack.radio.pluto.profile import STOCK_PLUTO

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "modem"))
from phy_air import LINK, Conditions, receive  # noqa: E402

SAMPLE_RATE_HZ = 1e6
TOP = len(LADDER) - 1


def cpu_s(calls: list[Callable[[], object]]) -> np.ndarray:
    """The mean, and the fastest tenth's limit, which other work on the machine disturbs less."""
    calls[0]()
    stamps_s = [time.process_time()]
    for call in calls * 5:
        call()
        stamps_s.append(time.process_time())
    return np.array([np.diff(stamps_s).mean(), np.quantile(np.diff(stamps_s), 0.1)])


def report(label: str, slot_samples: int, rung: int | None, conditions: Conditions) -> None:
    codec, rng = SlotCodec(slot_samples, 0.4, STOCK_PLUTO), np.random.default_rng(0)
    sends, receives = [], []
    for counter in range(500_000 // slot_samples):
        payload = b"" if rung is None else rng.bytes(codec.payload_bytes(rung))
        sends.append(partial(codec.modulate, LINK, counter, rung, payload))
        samples, alignment, *_ = receive(codec, sends[-1]() * (not conditions.silent), conditions, rng)
        demodulate = partial(codec.demodulate, samples, LINK, counter, rung, alignment)
        receives.append(partial(codec.listen, samples, alignment) if conditions.silent else demodulate)
    spent_s = cpu_s(receives) + (0 if conditions.silent else cpu_s(sends))
    shares, ffts = spent_s * SAMPLE_RATE_HZ / slot_samples, spent_s / cpu_s([partial(fft.fft, samples)] * len(sends))
    print(
        f"{label}, {slot_samples} samples: {shares[0]:.1%} of a core, {ffts[0]:.0f} FFTs of the slot"
        f" (fastest tenth: {shares[1]:.1%}, {ffts[1]:.0f})"
    )


def main() -> None:
    start_s = time.process_time()
    warm_up(STOCK_PLUTO)
    print(f"warm-up: {time.process_time() - start_s:.1f} s (set NUMBA_CACHE_DIR to an empty folder to compile afresh)")
    for slot_samples in (5000, 2000, 100_000):
        report("top rung", slot_samples, TOP, Conditions(26, carrier_error=1e-6))
    report("top rung, carrier off by 5e-5", 5000, TOP, Conditions(26, carrier_error=5e-5))
    report("lowest rung", 5000, 0, Conditions(2))
    report("probe", 5000, None, Conditions(2))
    report("silent", 5000, None, Conditions(2, silent=True))


if __name__ == "__main__":
    main()
