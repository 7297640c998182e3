"""The keys of a scenario file, with their types, ranges and defaults."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from slotpack.radio.limits import MAX_OSCILLATOR_PPM

SCENARIO_VERSION = 1
MAX_SLOTS = 4096
MAX_LINKS = 2000
MAX_FRAMES = 10**9

Name = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]*[^\s\x00-\x1f\x7f] *$")]
Probability = Annotated[float, Field(ge=0, le=1)]
GainDb = Annotated[float, Field(ge=-300, le=100)]
LevelDbm = Annotated[float, Field(ge=-200, le=30)]
Position = Annotated[list[Annotated[float, Field(ge=-1e7, le=1e7)]], Field(min_length=2, max_length=3)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class RateStep(Section):
    sinr_db: GainDb
    rate: float = Field(gt=0, le=100)


class MacSection(Section):
    policy: str = "it-ipb-pp"
    slots: int = Field(ge=1, le=MAX_SLOTS)
    alpha: Probability = 0.4
    alpha1: Probability | None = None
    alpha2: Probability | None = None
    delta: Annotated[float, Field(ge=0)] | Literal["auto"] = "auto"
    clock: Literal["uniform", "poisson", "round-robin"] = "uniform"
    start: Literal["random", "silent"] = "random"
    rate_table: list[RateStep] = []


class RfSection(Section):
    frequency_hz: float = Field(915e6, gt=0)
    sample_rate_hz: float = Field(2e6, ge=1e3, le=1e9)
    max_power_dbm: LevelDbm = -20


class RunSection(Section):
    seed: int = Field(0, ge=0, lt=2**63)
    timing: Literal["stepped"] = "stepped"
    hold_frames: int | None = Field(None, ge=1, le=MAX_FRAMES)
    max_frames: int | None = Field(None, ge=1, le=MAX_FRAMES)


class LinkSection(Section):
    name: Name
    tx: Name
    rx: Name
    target: float = Field(ge=0, le=100)


class FaultsSection(Section):
    oscillator_ppm: float | None = Field(None, ge=-MAX_OSCILLATOR_PPM, le=MAX_OSCILLATOR_PPM)
    phase_noise_deg: float | None = Field(None, ge=0, le=30)
    carrier_leak_dbc: float | None = Field(None, ge=-300, le=0)
    dc_offset_dbfs: float | None = Field(None, ge=-300, le=0)
    isolation_db: float | None = Field(None, ge=0, le=300)
    max_start_delay_s: float | None = Field(None, ge=0, le=1)
    tx_level_error_db: float | None = Field(None, ge=-20, le=20)
    rx_level_error_db: float | None = Field(None, ge=-20, le=20)


class RadioSection(Section):
    uri: Name | None = None
    serial: Name | None = None
    agent: Name | None = None
    faults: FaultsSection = FaultsSection()


class AgentsSection(Section):
    keys: str | None = None


class FadingSection(Section):
    deviation_db: float = Field(ge=0, le=20)
    coherence_s: float = Field(ge=0.01)


class MultipathSection(Section):
    taps: int = Field(3, ge=2, le=16)
    max_delay_s: float = Field(gt=0)


class ChangeSection(Section):
    tx: Name
    rx: Name
    gain_db: GainDb
    at_s: float | None = Field(None, ge=0)
    at_frame: int | None = Field(None, ge=0)


class InterfererSection(Section):
    kind: Literal["tone", "trace", "sigmf"]
    at: list[Name] | None = None
    power_dbm: LevelDbm | None = None
    offset_hz: float | None = None
    file: str | None = None
    interval_s: float | None = Field(None, ge=1e-6)


class ChannelSection(Section):
    noise_dbm: LevelDbm = -90
    gain_db: dict[str, dict[str, GainDb]] | str | None = None
    positions: dict[str, Position] | None = None
    path_loss_exponent: float = Field(3, gt=0, le=10)
    loss_at_1m_db: float | None = Field(None, ge=0, le=200)
    fading: FadingSection | None = None
    multipath: MultipathSection | None = None
    change: list[ChangeSection] = Field([], max_length=1000)
    interferer: list[InterfererSection] = Field([], max_length=32)


class ScenarioFile(Section):
    version: Literal[1] = 1
    mac: MacSection
    rf: RfSection = RfSection()
    run: RunSection = RunSection()
    link: list[LinkSection] = Field(min_length=1, max_length=MAX_LINKS)
    radio: dict[str, RadioSection] = {}
    faults: FaultsSection = FaultsSection()
    agents: AgentsSection = AgentsSection()
    channel: ChannelSection
