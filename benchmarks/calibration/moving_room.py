"""How often a calibration under fading covers the mean gain, or is flagged. One coupled pair is the hardest case."""

import logging
import tempfile
from pathlib import Path

import slotpack

GAIN_DB = -45
SEEDS = range(100, 140)
ROOM = f"""
mac.slots = 1
link = [{{name = "a", tx = "t1", rx = "r1", target = 1}}]
channel.gain_db.t1.r1 = {GAIN_DB}
"""
FADINGS = [
    "",
    *(f"deviation_db = 3, coherence_s = {coherence_s}" for coherence_s in (0.02, 0.5, 10, 60, 600)),
    "rician_k_db = 6, speed_m_per_s = 0.33",
]


def report(path, fading):
    path.write_text(ROOM + (f"channel.fading = {{{fading}}}" if fading else ""))
    pairs = [slotpack.calibrate(path, seed=seed).rounds["t1"].pairs["r1"] for seed in SEEDS]
    flagged = ["moving" in pair.flags for pair in pairs]
    covered = [(pair.low_db or -1000) <= GAIN_DB <= pair.high_db for pair in pairs]
    either = sum(map(max, flagged, covered))
    print(
        f"{fading or 'still'}: of {len(pairs)}, {sum(flagged)} flagged, {sum(covered)} cover, {either} either",
        flush=True,
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        for one in FADINGS:
            report(Path(scratch) / "room.toml", one)
