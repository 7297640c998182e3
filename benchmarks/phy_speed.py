"""Processor time to send and receive every slot at 1 MS/s, also in FFTs of the same samples."""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft

from slotpack.radio.phy.ladder import LADDER
from slotpack.radio.phy.slots import SlotCodec, warm_up

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "radio"))
from phy_air import LINK, Conditions, receive  # noqa: E402

SAMPLE_RATE_HZ = 1e6
TOP = len(LADDER) - 1


def mean_cpu_s(calls: list[Callable[[], object]]) -> float:
    calls[0]()
    start_s = time.process_time()
    for call in calls * 5:
        call()
    return (time.process_time() - start_s) / (5 * len(calls))


def report(label: str, slot_samples: int, rung: int | None, conditions: Conditions) -> None:
    codec, rng = SlotCodec(slot_samples, 0.4), np.random.default_rng(0)
    sends, receives = [], []
    for counter in range(500_000 // slot_samples):
        payload = b"" if rung is None else rng.bytes(codec.payload_bytes(rung))
        sends.append(partial(codec.modulate, LINK, counter, rung, payload))
        samples, alignment, *_ = receive(codec, sends[-1]() * (not conditions.silent), conditions, rng)
        demodulate = partial(codec.demodulate, samples, LINK, counter, rung, alignment)
        receives.append(partial(codec.listen, samples, alignment) if conditions.silent else demodulate)
    send_s, receive_s = 0 if conditions.silent else mean_cpu_s(sends), mean_cpu_s(receives)
    fft_s, slot_s = mean_cpu_s([partial(fft.fft, samples)] * len(sends)), slot_samples / SAMPLE_RATE_HZ
    print(
        f"{label}, {slot_samples} samples: send {send_s / slot_s:.1%} + receive {receive_s / slot_s:.1%}"
        f" = {(send_s + receive_s) / slot_s:.1%} of a core, {(send_s + receive_s) / fft_s:.0f} FFTs of the slot"
    )


def main() -> None:
    start_s = time.process_time()
    warm_up()
    print(f"warm-up: {time.process_time() - start_s:.1f} s (set NUMBA_CACHE_DIR to an empty folder to compile afresh)")
    for slot_samples in (5000, 2000, 100_000):
        report("top rung", slot_samples, TOP, Conditions(26, carrier_error=1e-6))
    report("top rung, carrier off by 5e-5", 5000, TOP, Conditions(26, carrier_error=5e-5))
    report("lowest rung", 5000, 0, Conditions(2))
    report("probe", 5000, None, Conditions(2))
    report("silent", 5000, None, Conditions(2, silent=True))


if __name__ == "__main__":
    main()
