"""Measures each rung's min_sinr_db: 1 dB above the lowest SINR at which under 1% of slots are lost.

That must hold against another link and against noise alone, with a Pluto's default faults and one path.
With --at-thresholds it prints the loss at the stored thresholds instead, also through echoes.
"""

import argparse
import math
import sys
from pathlib import Path

import numpy as np

from slotpack.modem.phy.ladder import BITS_PER_CELL, LADDER
from slotpack.modem.phy.slots import SlotCodec
from slotpack.radio.pluto.profile import STOCK_PLUTO

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "modem"))
from phy_air import Conditions, play  # noqa: E402

# At a true loss of 1%, so few are lost in only 3% of trials.
SLOTS, MOST_LOST = 1000, 4
STEP_DB = 0.25


def lost_slots(codec: SlotCodec, half_width: float, rung: int, conditions: Conditions, slots: int, enough: int) -> int:
    rng, lost = np.random.default_rng(rung), 0
    for _ in range(slots):
        outcome = play(codec, rung, conditions, rng, half_width)
        lost += outcome.reading.payload != outcome.sent
        if lost == enough:
            break
    return lost


def threshold_db(codec: SlotCodec, half_width: float, rung: int) -> float:
    bits = BITS_PER_CELL[LADDER[rung].modulation] * LADDER[rung].code_rate
    sinr_db = float(math.floor(10 * math.log10(2**bits - 1)) + 2)  # no such code comes nearer to Shannon's limit
    for other_link_share in (0.0, 0.9):
        while (
            lost_slots(codec, half_width, rung, Conditions(sinr_db, other_link_share), SLOTS, MOST_LOST + 1) > MOST_LOST
        ):
            sinr_db += STEP_DB
            if sinr_db > 40:
                return math.inf
    return sinr_db + 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slot-samples", type=int, default=5000)
    parser.add_argument("--half-width", type=float, default=0.4)
    parser.add_argument("--at-thresholds", type=int, metavar="SLOTS", help="slots for each figure")
    parser.add_argument("--from-rung", type=int, default=0)
    options = parser.parse_args()
    codec = SlotCodec(options.slot_samples, options.half_width, STOCK_PLUTO)
    for index, rung in list(enumerate(LADDER))[options.from_rung :]:
        print(f"{rung.name:11} {codec.payload_bytes(index):6} bytes, stored {rung.min_sinr_db:5.2f} dB", end=", ")
        if slots := options.at_thresholds:
            cases = {
                "one path": Conditions(rung.min_sinr_db),
                "echoes": Conditions(rung.min_sinr_db, multipath=True),
                "echoes and 3 dB more": Conditions(rung.min_sinr_db + 3, multipath=True),
            }
            lost = {
                name: lost_slots(codec, options.half_width, index, case, slots, slots) for name, case in cases.items()
            }
            print("lost:", ", ".join(f"{name} {count / slots:.1%}" for name, count in lost.items()), flush=True)
        else:
            print(f"measured {threshold_db(codec, options.half_width, index):5.2f} dB", flush=True)


if __name__ == "__main__":
    main()
