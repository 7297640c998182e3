"""The scheduler and its links."""

from typing import Annotated, Literal

from pydantic import Field, JsonValue

from slotpack.testbed.scenario.schema.base import GainDb, Name, Probability, Section
from slotpack.testbed.scenario.schema.traffic import MAX_RATE, TrafficSection

MAX_SLOTS = 4096


class RateStep(Section):
    sinr_db: GainDb
    rate: float = Field(gt=0, le=MAX_RATE)


class MacSection(Section):
    policy: str = "it-ipb-pp"
    slots: int = Field(ge=1, le=MAX_SLOTS)
    alpha: Probability = 0.4
    alpha1: Probability | None = None
    alpha2: Probability | None = None
    delta: Annotated[float, Field(ge=0)] | Literal["auto"] = "auto"
    clock: Literal["uniform", "poisson", "round-robin"] = "uniform"
    updates: Literal["one-at-a-time", "independent"] = "one-at-a-time"
    margin_db: Annotated[float, Field(ge=0, le=60)] | Literal["auto"] | None = None  # None leaves it to the policy
    radio_aware: bool | None = None  # None: if some radio sends on several links
    start: Literal["random", "silent"] = "random"
    rate_table: list[RateStep] = []
    params: dict[str, JsonValue] = {}  # the policy's own


class LinkSection(Section):
    name: Name
    tx: Name
    rx: Name
    target: float = Field(default=0, ge=0, le=MAX_RATE)  # required unless there is target_bps or traffic
    target_bps: float | None = Field(default=None, ge=0)
    udp_in_port: int | None = Field(default=None, ge=1024, le=65535)
    udp_out_port: int | None = Field(default=None, ge=1024, le=65535)
    traffic: TrafficSection | None = None
    policy: str | None = None  # outranks `mac.policy`
    params: dict[str, JsonValue] = {}  # outrank `mac.params`
