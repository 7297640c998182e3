"""Errors of the powers that a slot yields, through echoes, against half another link and half noise."""

import sys
from pathlib import Path

import numpy as np

from slotpack.modem.phy.ladder import LADDER
from slotpack.modem.phy.slots import SlotCodec
from slotpack.radio.pluto.profile import STOCK_PLUTO

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "modem"))
from phy_air import Conditions, play  # noqa: E402

CODEC = SlotCodec(5000, 0.4, STOCK_PLUTO)
TOP = len(LADDER) - 1


def report(label: str, rung: int | None, conditions: Conditions, slots: int = 500, spoil: bool = False) -> None:
    rng = np.random.default_rng(0)
    played = [play(CODEC, rung, conditions, rng, spoil=spoil) for _ in range(slots)]
    errors_db = np.abs([10 * np.log10(one.reading.interference / one.interference) for one in played])
    line = f"{label:10} {conditions.sinr_db:3} dB: interference 95% within {np.quantile(errors_db, 0.95):.2f} dB"
    if not conditions.silent:
        ratios, errors = np.transpose([(one.reading.signal, one.reading.signal_error) / one.signal for one in played])
        line += (
            f"; signal over truth {ratios.mean():.3f} +- {ratios.std() / slots**0.5:.3f},"
            f" weighted {np.average(ratios, weights=errors**-2):.3f},"
            f" rms error {np.mean(((ratios - 1) / errors) ** 2) ** 0.5:.2f} of that stated"
        )
    print(line, flush=True)


def main() -> None:
    report("silent", None, Conditions(25, 0.5, multipath=True, silent=True))
    for sinr_db in (-25, -10, 0, 10, 20, 25):
        conditions = Conditions(sinr_db, 0.5, multipath=True)
        report("probe", None, conditions, 2000 if sinr_db < -10 else 500)
        report("CRC fails", TOP, conditions, 4000 if sinr_db < -10 else 500, spoil=True)
        if sinr_db >= 0:
            report("CRC passes", 0, conditions)


if __name__ == "__main__":
    main()
