"""What a run found."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from slotpack.testbed.base.provenance import Sourced
from slotpack.testbed.runs.packet_results import PacketResult
from slotpack.testbed.runs.queue_results import QueueResult

Verdict = Literal["held", "steady", "on average", "settled late", "unmet"]
_HEADLINES = {
    "held": "Targets met and held",
    "steady": "Targets met but not yet held",
    "on average": "Targets met only on average",
    "settled late": "Targets met only since the powers last changed",
    "unmet": "Targets did not hold",
}


@dataclass(frozen=True)
class LinkResult:
    """One link. Rates are in bit/s/Hz; errors are one standard deviation.

    `rate` and the slots are from its last valid frame. `met`, `mean_rate` and the shares cover the judging window.
    """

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
    delivered_bps: float | None = None  # with packets, over the window
    packets: PacketResult | None = None
    mean_rate: float = 0.0  # void frames and clipped slots count as zero
    on_target_share: float = 0.0
    valid_share: float = 0.0
    foreign_share: float = 0.0  # of the slots that it used, those hit by a foreign signal
    bound_share: float = 0.0  # and those whose rate is only a lower bound
    causes: list[str] = field(default_factory=list)  # of its missed frames, the commonest first
    remark: str | None = None  # why a link that is met missed some frames


@dataclass(frozen=True)
class RunResult(Sourced):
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
    update_mode: str = "one-at-a-time"  # the scenario's `mac.updates`
    verdict: Verdict = "unmet"
    window_frames: int = 0  # how many of the last frames were judged; 0 in a result stored before there was a window
    ip: dict[str, dict[str, int]] = field(default_factory=dict)  # by radio, its counts of IP packets over the run

    def as_dict(self) -> dict[str, Any]:
        return asdict(self) | {"folder": self.folder and str(self.folder)}

    def _table(self) -> tuple[str, list[dict[str, Any]]]:
        rows = [
            {
                "link": link.name,
                "target (bit/s/Hz)": link.target,
                "mean rate (bit/s/Hz)": f"{'at least ' if link.bound_share else ''}{link.mean_rate:.3f}",
                "delivered (kbit/s)": link.delivered_bps and link.delivered_bps / 1e3,
                "on target": f"{link.on_target_share:.0%}",
                "queue": link.queue and link.queue.state,
                "mean delay (s)": link.queue and link.queue.mean_delay_s,
                "met": link.met,
                "why": link.shortfall or link.remark,
            }
            for link in self.links
        ]
        knowledge = f" The policy uses more than its own feedback: {self.extra_knowledge}."
        return f"{headline(self)} after {self.frames} frames.{knowledge if self.extra_knowledge else ''}", rows


def headline(result: RunResult) -> str:
    """The verdict, in the words of both the table and the page."""
    if result.stable is None or (result.stable and not result.met):
        return _HEADLINES[result.verdict]
    return "Every queue kept up" if result.stable else "A queue did not keep up"
