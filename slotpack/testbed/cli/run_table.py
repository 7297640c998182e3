"""A run's result as the terminal shows it."""

from pathlib import Path

from slotpack.testbed.base.provenance import source_line
from slotpack.testbed.runs.results import LinkResult, RunResult, headline


def run_table(result: RunResult, page: Path) -> str:
    width = max(4, *(len(link.name) for link in result.links))
    lines = [f"{'link':<{width}}  target  mean rate  on target  met  last slots (# full, + part, . silent)"]
    lines += [f"{link.name:<{width}}  {_figures(link)}" for link in result.links]
    lines.append(f"Mean rate and on target cover the last {result.window_frames} frames.")
    if any(link.bound_share for link in result.links):
        lines.append(">= marks a lower bound: a strong signal hid the interference.")
    if result.stable is not None:
        lines.append(f"{'link':<{width}}  arrived  served  mean backlog  mean delay  queue")
    for link in result.links:
        if queue := link.queue:
            delay = "-" if queue.mean_delay_s is None else f"{queue.mean_delay_s:.3g} s"
            figures = f"{queue.arrival_rate:7.3f}  {queue.served_rate:6.3f}  {queue.mean_backlog:12.1f}  {delay:>10}"
            lines.append(f"{link.name:<{width}}  {figures}  {queue.state}")
    for link in result.links:
        if link.packets and link.delivered_bps is not None:
            lost = ", ".join(f"{count} {cause}" for cause, count in link.packets.lost_slots.items() if count)
            delivered = f"{link.packets.delivered_packets} packets, at {link.delivered_bps / 1e3:.1f} kbit/s in the end"
            losses = f"dropped {link.packets.dropped_packets}; slots lost: {lost or 'none'}"
            lines.append(f"{link.name}: delivered {delivered}; {losses}")
    lines += [f"Radio {radio}, IP packets: {_ip_counts(counts)}" for radio, counts in result.ip.items()]
    if result.update_mode == "independent":
        lines.append("Links updated independently, and not one at a time as in the paper.")
    if result.extra_knowledge:
        lines.append(f"This policy uses more than its own feedback: {result.extra_knowledge}.")
    lines += [f"{link.name}: {why}" for link in result.links if (why := link.shortfall or link.remark)]
    lines += [f"Invalid frames ({cause}): {count}" for cause, count in result.invalid_frames.items()]
    lines.append(f"{headline(result)} after {result.frames} frames and {result.updates} updates.")
    return "\n".join([*lines, source_line(result.radios), f"Report: {page}"])


def _ip_counts(counts: dict[str, int]) -> str:
    drops = [(cause, count) for key, count in counts.items() if count and (cause := key.partition("dropped_")[2])]
    dropped = ", ".join(f"{count} {cause.replace('_', ' ')}" for cause, count in drops) or "none"
    return f"read {counts['read']}, wrote {counts['written']}, forwarded {counts['forwarded']}; dropped: {dropped}"


def _figures(link: LinkResult) -> str:
    rate = f"{'>=' if link.bound_share else ''}{link.mean_rate:.3f}"
    slots = "".join("#" if share == 1 else "+" if share else "." for share in link.power)
    return f"{link.target:6.3f}  {rate:>9}  {link.on_target_share:9.0%}  {'yes' if link.met else 'no':<3}  {slots}"
