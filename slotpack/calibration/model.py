"""What a calibration holds. These models are also the file's format."""

from typing import Annotated, Literal, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from slotpack.notebook import html_table
from slotpack.radio.profile import RadioKind

MOVING = "moving"  # the flag of a reading taken while the channel changed
Decibels = Annotated[float, Field(ge=-400, le=200)]
Ppm = Annotated[float, Field(ge=-200, le=200)]


class _Record(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)


class Level(_Record):
    """A ratio with its 95% interval. When nothing was heard, only the upper bound `high_db` is known."""

    db: Decibels | None
    low_db: Decibels | None
    high_db: Decibels
    flags: list[str] = []

    def raised(self, by_db: float) -> Self:
        levels = self.model_dump(include={"db", "low_db", "high_db"}, exclude_none=True)
        return self.model_copy(update={key: round(db + by_db, 4) for key, db in levels.items()})


class Pair(Level):
    """The gain from one transmitter to one receiver."""

    rx_gain_db: int
    offset_ppm: Ppm | None  # the transmitter's oscillator less the receiver's
    time_s: float = 0.0  # since `measured_at`


class CurvePoint(Level):
    """Output relative to that at `Round.power_dbm`, with `attenuation_db` more attenuation."""

    attenuation_db: float


class Round(_Record):
    """What was measured while one radio sent."""

    power_dbm: Decibels  # nominal
    pairs: dict[str, Pair]
    curve: list[CurvePoint]
    leakage: Level | None  # the probe while powered down, relative to `power_dbm`
    carrier_leakage: Level | None = None  # the bare carrier while powered down, likewise

    def with_gains_raised(self, by_db: float) -> Self:
        return self.model_copy(update={"pairs": {rx: pair.raised(by_db) for rx, pair in self.pairs.items()}})


class RadioRecord(_Record):
    """What belongs to one radio, not to a pair."""

    kind: RadioKind = "simulated"
    model: str | None = None
    serial: str | None = None
    firmware: str | None = None
    noise_dbm: Decibels
    ambient_dbm: Decibels  # the mean with foreign bursts included
    rx_gain_db: int
    flags: list[str] = []
    oscillator_ppm: Ppm | None = None  # at `measured_at`, relative to the radio that has 0
    reference_db: Decibels | None = None  # already added to this receiver's levels; None leaves them nominal
    tx_reference_db: Decibels | None = None  # true output less nominal; already taken from this transmitter's gains


class Calibration(_Record):
    format: Literal["slotpack-calibration"] = "slotpack-calibration"
    version: Literal[2] = 2
    measured_at: AwareDatetime
    backend: str
    simulated: bool = True  # unless every radio was hardware
    warnings: list[str] = []
    # The deviation of a gain in time: 0 in a still room, and None if that was not checked to the end.
    movement_db: Annotated[float, Field(ge=0)] | None = None
    frequency_hz: float = Field(gt=0)
    sample_rate_hz: float = Field(gt=0)
    max_power_dbm: Decibels
    radios: dict[str, RadioRecord]
    rounds: dict[str, Round]

    @model_validator(mode="after")
    def _rounds_cover_the_radios(self) -> Self:
        for sender, heard in self.rounds.items():
            if sender not in self.radios or heard.pairs.keys() != self.radios.keys():
                raise ValueError(f"round {sender!r} does not match the list of radios")
        return self

    @property
    def complete(self) -> bool:
        return len(self.rounds) == len(self.radios)

    @property
    def gain_db(self) -> dict[str, dict[str, float | None]]:
        """`{tx: {rx: gain}}`, with None for an unheard pair."""
        return {tx: {rx: pair.db for rx, pair in heard.pairs.items()} for tx, heard in self.rounds.items()}

    @property
    def noise_dbm(self) -> dict[str, float]:
        return {name: radio.noise_dbm for name, radio in self.radios.items()}

    def _repr_html_(self) -> str:
        def cell(pair: Pair) -> str:
            return f"< {pair.high_db:.1f}" if pair.db is None else f"{pair.db:.1f}{'*' if pair.flags else ''}"

        rows = [
            {"from": tx} | {f"to {rx}": cell(pair) for rx, pair in heard.pairs.items()}
            for tx, heard in self.rounds.items()
        ]
        source = "This is not a hardware result." if self.simulated else "Measured on hardware."
        notes = ["< marks a bound and * a flagged reading.", source, *(f"Warning: {one}" for one in self.warnings)]
        return html_table("Gains in dB", rows, notes)
