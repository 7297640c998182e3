"""What the ideal and simulated backends put between the radios."""

from typing import Annotated, Literal

from pydantic import Field

from slotpack.testbed.scenario.schema.base import MAX_LINKS, LevelDbm, Name, Position, Section
from slotpack.testbed.scenario.schema.traffic import MAX_RATE, TrafficSection


class FadingSection(Section):
    deviation_db: float | None = Field(default=None, ge=0, le=20)
    coherence_s: float | None = Field(default=None, ge=0.01)
    rician_k_db: float | None = Field(default=None, ge=-100, le=100)
    speed_m_per_s: float | None = Field(default=None, ge=1e-3, le=30)


class ReplaySection(Section):
    tx: Name
    rx: Name
    file: str
    interval_s: float = Field(ge=1e-4, le=1e6)
    offset_db: float = Field(default=0, ge=-200, le=200)


class MultipathSection(Section):
    taps: int = Field(default=3, ge=2, le=16)
    max_delay_s: float = Field(gt=0)


class ChangeSection(Section):
    tx: Name
    rx: Name
    gain_db: float  # in `gain_unit`
    at_s: float | None = Field(default=None, ge=0)
    at_frame: int | None = Field(default=None, ge=0)


class InterfererSection(Section):
    kind: Literal["tone", "trace", "sigmf", "bursts"]
    at: list[Name] | None = None
    power_dbm: LevelDbm | None = None
    offset_hz: float | None = None
    file: str | None = None
    interval_s: float | None = Field(default=None, ge=1e-6)
    burst_s: float | None = Field(default=None, ge=1e-6)


class LayoutSection(Section):
    """Each kind has its own defaults."""

    kind: Literal["itu-1411", "paper", "office"]
    links: int | None = Field(default=None, ge=1, le=MAX_LINKS)
    side_m: float | None = Field(default=None, ge=0.01, le=1e6)
    link_m: list[Annotated[float, Field(gt=0, le=1e6)]] | None = Field(default=None, min_length=2, max_length=2)
    noise: float | None = Field(default=None, ge=1e-9, le=1e9)
    target: float | None = Field(default=None, ge=0, le=MAX_RATE)  # this and the next are for links without either
    traffic: TrafficSection | None = None


class ChannelSection(Section):
    noise_dbm: LevelDbm = -90
    gain_db: dict[str, dict[str, float]] | str | None = None
    gain_unit: Literal["db", "loss-db", "linear"] | None = None  # dB, with a warning if that is not plausible
    calibration: str | None = None
    positions: dict[str, Position] | None = None
    layout: LayoutSection | None = None
    path_loss_exponent: float = Field(default=3, gt=0, le=10)
    loss_at_1m_db: float | None = Field(default=None, ge=0, le=200)
    fading: FadingSection | None = None
    multipath: MultipathSection | None = None
    change: list[ChangeSection] = Field(default=[], max_length=1000)
    replay: list[ReplaySection] = Field(default=[], max_length=1000)
    interferer: list[InterfererSection] = Field(default=[], max_length=32)
