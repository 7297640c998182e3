"""A scenario's traffic: checks its keys, and joins each link's arrivals, queue and target rule."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

from slotpack.mac.rates import Floats
from slotpack.mac.traffic import targets
from slotpack.mac.traffic.arrivals import Process
from slotpack.mac.traffic.flows import Flow, Traffic, new_traffic
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.scenario.schema import ScenarioFile
from slotpack.testbed.scenario.schema.mac import LinkSection
from slotpack.testbed.scenario.schema.traffic import MAX_RATE, TrafficSection
from slotpack.testbed.scenario.traffic_trace import read_traffic_trace

_KIND_KEYS = {  # the first is required
    "bernoulli": ("rate", "size"),
    "poisson": ("rate", "size"),
    "bursty": ("rate", "size", "burst_frames", "duty"),
    "trace": ("file", "rate"),
}
_DEFAULTS = {"size": 1.0, "burst_frames": 20.0, "duty": 0.25}


def resolve_traffic(
    settings: ScenarioFile, folder: Path, known: Mapping[int, Floats] | None = None
) -> tuple[ScenarioFile, dict[int, Floats]]:
    """The settings with each link's traffic filled in, and the traces by link, of which `known` are read already.

    Where a rule sets the target, `target` becomes what a known rate would need at the start, which is what plans use.
    """
    links, traces, read = list(settings.link), {}, cache(read_traffic_trace)
    for index, link in enumerate(links):
        if not (traffic := link.traffic):
            continue
        key, allowed = f"link[{index + 1}].traffic", _KIND_KEYS[traffic.kind]
        given = {name for name in ("rate", "file", *_DEFAULTS) if getattr(traffic, name) is not None}
        if allowed[0] not in given:
            raise InputError(f"{key}.{allowed[0]}: expected this key for {traffic.kind} traffic, but it is missing")
        if extra := sorted(given - set(allowed)):
            raise InputError(f"{key}.{extra[0]}: {traffic.kind} traffic takes only {', '.join(allowed)}")
        filled: dict[str, object] = {name: _DEFAULTS[name] for name in allowed if name not in given | {"rate"}}
        if traffic.file is not None:
            try:
                traces[index] = known[index] if known else read(folder / traffic.file.replace("\\", "/"))
                if traffic.rate is None and traces[index].mean() > MAX_RATE:
                    raise InputError(f"expected a mean of at most {MAX_RATE} bit/s/Hz; give a rate to scale it to")
            except InputError as error:
                raise InputError(f"{key}.file: {error}") from error
            filled["rate"] = float(traces[index].mean()) if traffic.rate is None else traffic.rate
        filled["target_rule"] = rule = _rule_of(link, traffic, key)
        traffic = traffic.model_copy(update=filled)
        _check_rates(traffic, key)
        target = link.target if rule == "fixed" else targets.known_target(traffic.rate or 0, traffic.epsilon)
        links[index] = link.model_copy(update={"traffic": traffic, "target": target})
    return settings.model_copy(update={"link": links}), traces


def _rule_of(link: LinkSection, traffic: TrafficSection, key: str) -> str:
    has_target = "target" in link.model_fields_set
    rule = traffic.target_rule or ("fixed" if has_target else "known")
    if has_target != (rule == "fixed"):
        remedy = "sets the target itself; remove the link's target" if has_target else "needs the link's target"
        raise InputError(f"{key}.target_rule: {rule!r} {remedy}")
    return rule


def _check_rates(traffic: TrafficSection, key: str) -> None:
    frames = [change.at_frame for change in traffic.change]
    if len(set(frames)) < len(frames):
        raise InputError(f"{key}.change: expected a different at_frame for each change")
    highest = max([traffic.rate or 0, *(change.rate for change in traffic.change)])
    if traffic.kind == "bernoulli" and highest > (traffic.size or 0):
        raise InputError(f"{key}.size: one packet a frame cannot give a rate of {highest:g}; expected at least that")
    if traffic.duty and traffic.burst_frames and traffic.duty / (1 - traffic.duty) > traffic.burst_frames * (1 + 1e-9):
        raise InputError(f"{key}.duty: the gaps would be shorter than a frame; lower it or raise burst_frames")


def open_traffic(settings: ScenarioFile, traces: Mapping[int, Floats]) -> Traffic:
    """For one run."""
    links = settings.link
    flows = {index: _flow(link, link.traffic, traces.get(index)) for index, link in enumerate(links) if link.traffic}
    return new_traffic([link.target for link in links], flows)


def _flow(link: LinkSection, traffic: TrafficSection, trace: Floats | None) -> Flow:
    shape = {name: value for name in _DEFAULTS if (value := getattr(traffic, name)) is not None}
    changes = {change.at_frame: change.rate for change in traffic.change}
    process = Process(traffic.kind, traffic.rate or 0, **shape, trace=trace, changes=changes)
    rule = targets.new_rule(traffic.target_rule or "fixed", link.target, traffic.epsilon, traffic.window_frames)
    return Flow(process, rule, traffic.dummy)
