"""What arrives at a link's transmitter, and how the link sets its target."""

from typing import Literal

from pydantic import Field

from slotpack.testbed.scenario.schema.base import Section

MAX_RATE = 100  # bit/s/Hz


class LoadChange(Section):
    at_frame: int = Field(ge=1)
    rate: float = Field(ge=0, le=MAX_RATE)


class TrafficSection(Section):
    kind: Literal["bernoulli", "poisson", "bursty", "trace"] = "poisson"
    rate: float | None = Field(default=None, ge=0, le=MAX_RATE)
    size: float | None = Field(default=None, ge=1e-6, le=1e6)
    burst_frames: float | None = Field(default=None, ge=1, le=1e9)
    duty: float | None = Field(default=None, ge=1e-6, lt=1)
    file: str | None = None
    change: list[LoadChange] = Field(default=[], max_length=10_000)
    target_rule: Literal["fixed", "known", "estimated", "queue"] | None = None
    epsilon: float = Field(default=0.04, ge=1e-6, le=MAX_RATE)
    window_frames: int = Field(default=500, ge=5, le=10**9)
    dummy: bool = True
