"""What a run found, and why a link fell short."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from slotpack.mac.rates import RateTable, frame_rate, reaches
from slotpack.testbed.runs.loop import Frame
from slotpack.testbed.runs.packet_results import DeliveryTally, PacketResult
from slotpack.testbed.runs.queue_results import QueueResult


@dataclass(frozen=True)
class LinkResult:
    """One link in the last valid frame. Rates are in bit/s/Hz; errors are one standard deviation."""

    name: str
    target: float
    rate: float
    rate_error: float
    met: bool
    power: list[float]
    interference_dbm: list[float]
    clipped: list[bool]
    signal_dbm: float | None  # received at Pmax; None if unheard
    shortfall: str | None
    queue: QueueResult | None = None  # with traffic; `met` then says that the queue kept up
    delivered_bps: float | None = None  # with packets, over the last `hold_frames`
    packets: PacketResult | None = None


@dataclass(frozen=True)
class RunResult:
    """What `run` found. docs/runs.md explains each field."""

    met: bool
    held: bool
    frames: int
    updates: int
    first_met_update: int | None
    last_change_update: int
    seed: int
    links: list[LinkResult]
    folder: Path | None
    invalid_frames: dict[str, int] = field(default_factory=dict)  # by cause
    stable: bool | None = None  # every queue kept up; None without traffic
    extra_knowledge: str | None = None  # what the policy uses beyond each link's own feedback

    def as_dict(self) -> dict[str, Any]:
        return asdict(self) | {"folder": self.folder and str(self.folder)}


def judge_link(
    frame: Frame, link: int, name: str, table: RateTable, queue: QueueResult | None, deliveries: DeliveryTally
) -> LinkResult:
    feedback, target = frame.feedback, float(frame.target[link])
    signal_mw = feedback.signal_mw[link]
    shortfall = deliveries.shortfall(link) if frame.met[link] else _shortfall(frame, link, target, table)
    if queue:
        cause = shortfall or f"It met its target of {target:.3f} in the last frame."
        rates = f"over the run {queue.arrival_rate:.3f} arrived and {queue.served_rate:.3f} was served"
        shortfall = None if queue.kept_up else f"Its queue is {queue.state}: {rates}. {cause}"
    return LinkResult(
        name,
        target,
        float(frame.rate[link]),
        float(frame.rate_error[link]),
        shortfall is None,
        feedback.power[link].tolist(),
        (10 * np.log10(feedback.interference_mw[link])).tolist(),
        feedback.clipped[link].tolist(),
        float(10 * np.log10(signal_mw)) if signal_mw else None,
        shortfall,
        queue,
        *deliveries.result(link),
    )


def _shortfall(frame: Frame, link: int, target: float, table: RateTable) -> str:
    feedback = frame.feedback
    signal_mw, interference_mw = feedback.usable_signal_mw[link], feedback.interference_mw[link]
    if np.any(feedback.clipped[link] & (feedback.power[link] > 0)):
        return "Its receiver clipped, so its rate cannot be trusted. Lower the power or add attenuation."
    if not signal_mw:
        return "Its receiver does not hear its transmitter, or is overdriven by it. Check the level before raising it."
    full = np.ones(interference_mw.size)
    alone = frame_rate(full, signal_mw, full * feedback.noise_mw[link], table)
    margin_db = feedback.delivery["margin_db"][link] if feedback.delivery else 0
    if not reaches(alone, target):
        return (
            f"The target is out of reach: alone and at full power in every slot it would get {alone:.3f}, over a "
            f"floor of {10 * np.log10(feedback.noise_mw[link]):.1f} dBm (on radios, steady foreign signals included)."
            + (f" Lost slots have cost it a margin of {margin_db:g} dB." if margin_db else "")
        )
    crowded = frame_rate(full, signal_mw, interference_mw, table)
    if not reaches(crowded, target):
        return f"Interference starves it: full power in every slot would give {crowded:.3f}, and {alone:.3f} alone."
    if target - frame.rate[link] < 2 * frame.rate_error[link]:
        return "Its rate is below the target by less than the measurement error."
    return f"It had not settled: full power in every slot would give {crowded:.3f} in the last frame."
