"""One radio's price tones in stepped timing: a cyclic buffer to send them, and one capture to hear them."""

import math
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from slotpack.calibration.receiver import Receiver
from slotpack.modem.price_tones import TONE_PEAK
from slotpack.radio.band import Band
from slotpack.radio.decibels import from_db
from slotpack.radio.interface import Radio, RadioError, Samples
from slotpack.radio.probe import PERIOD_SAMPLES
from slotpack.radio.profile import Profile
from slotpack.station.messages import Message
from slotpack.station.tones import ToneListener, ToneOrder, ToneReport, codec_for

_LEVEL_DBFS = -20 * math.log10(TONE_PEAK) - 0.1
ToneAction = Literal["send", "mute", "hear", "sound", "hear quiet", "hear sounding"]


class ToneStep(Message, frozen=True):
    action: ToneAction
    order: ToneOrder
    offset: Annotated[float, Meta(ge=-1, le=1)] = 0.0  # the tones' carrier less this radio's, in cycles a sample


def highest_tone_power_dbm(profile: Profile, frequency_hz: float) -> float:
    return profile.tx_full_scale_dbm(frequency_hz) + _LEVEL_DBFS


class SteppedToneEnd:
    """It has a receive gain of its own, since tones and slots differ in level."""

    def __init__(self, radio: Radio, band: Band, frequency_hz: float, max_power_dbm: float) -> None:
        self._radio, self._band = radio, band
        self._wanted_db = max_power_dbm - highest_tone_power_dbm(radio.profile, frequency_hz)
        self._receiver, self._listener = Receiver(radio, frequency_hz), ToneListener()
        self.sending = self._gain_is_set = False
        self._quiet: Samples | None = None

    def note_gain_changed(self) -> None:
        self._gain_is_set = False

    def perform(self, step: ToneStep) -> ToneReport:
        """Call it with the transmitter muted, unless it is sending tones."""
        order, codec = step.order, codec_for(step.order, self._band, self._radio.name)
        match step.action:
            case "send":
                self._send(codec.modulate(order.speaks_for, np.array(order.shares, np.float64), step.offset))
            case "sound":
                self._send(codec.sounding())
            case "mute":
                self._radio.set_tx_gain_db(None)
                self.sending = False
            case "hear":
                samples = self._capture(order.samples)
                return self._listener.report(order, codec, samples, self._receiver, step.offset, steady=False)
            case "hear quiet":
                self._quiet = self._capture(order.samples)
            case "hear sounding":
                if self._quiet is None or self._quiet.size != order.samples:
                    raise RadioError(f"radio {self._radio.name!r}: has not heard the quiet before a sounding")
                return ToneReport(sounding_offset=codec.find_sounding(self._capture(order.samples), self._quiet))
        return ToneReport()

    def _send(self, block: Samples) -> None:
        gain_db = self._radio.profile.tx_step_at_or_above(self._wanted_db)
        self._radio.transmit_cyclic(block * math.sqrt(from_db(_LEVEL_DBFS + min(0.0, self._wanted_db - gain_db))))
        self.sending = True
        self._radio.set_tx_gain_db(gain_db)

    def _capture(self, samples: int) -> Samples:
        if not self._gain_is_set:
            self._receiver.set_gain_db(self._receiver.gain_db)
            self._gain_is_set = True
        return self._receiver.capture_in_range(math.ceil(samples / PERIOD_SAMPLES))[:samples]
