"""The frame loop: play the powers, judge the feedback, let the ticking links decide."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.central import CentralScheduler, NetworkView, PolicyClass
from slotpack.mac.interface import LinkView, Policy
from slotpack.mac.margin import PolicyMargins
from slotpack.mac.packing import random_allocation
from slotpack.mac.rates import RELATIVE_TOLERANCE, Floats, RateTable, slot_rates
from slotpack.mac.tones import TonePolicy
from slotpack.testbed.air.interface import Feedback
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.bench.backends import Bench
from slotpack.testbed.runs.chosen import checked_power
from slotpack.testbed.runs.control import LinkControl, apply_control
from slotpack.testbed.runs.tone_links import ToneLinks
from slotpack.testbed.runs.updates import Updates
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.traffic import Flow, open_flows


@dataclass(frozen=True)
class Frame:
    index: int
    time_s: float
    updates: int  # clock ticks before this frame
    feedback: Feedback
    rate: Floats  # (links,) like all that follow; NaN if the frame is void for the link
    rate_error: Floats
    met: NDArray[np.bool_]
    target: Floats  # zero for a stopped link
    # The rest is NaN for a link without traffic. An amount of 1 is what 1 bit/s/Hz carries in one frame.
    arrived: Floats
    served: Floats
    backlog: Floats  # after this frame
    delay_s: Floats  # mean wait of what was served; if nothing was, the wait so far of the oldest in the queue


class _Links:
    """Every link's own policy, which decides at that link's ticks."""

    def __init__(self, scenario: Scenario, policy_class: type[Policy], streams: Sequence[np.random.Generator]) -> None:
        mac, links = scenario.settings.mac, scenario.settings.link
        self._tuning, self._table = scenario.tuning, scenario.rate_table
        self._streams = streams
        self._policies = [policy_class() for _ in links]
        self._memory = [policy_class.initial_memory(link, len(links), mac.slots) for link in range(len(links))]
        margin_db = policy_class.margin_db if mac.margin_db is None else mac.margin_db
        self._margins = PolicyMargins(len(links), mac.slots, margin_db, self._table)
        self.power = np.zeros((len(links), mac.slots))
        for index, link in enumerate(links):
            if mac.start == "random" and link.target:
                self.power[index] = random_allocation(mac.slots, self._streams[index])

    def silence(self, stopped: NDArray[np.bool_]) -> list[int]:
        """The links whose powers that changed."""
        was_sending: list[int] = np.flatnonzero(stopped & self.power.any(axis=1)).tolist()
        self.power[stopped] = 0
        return was_sending

    def next_powers(self, targets: Floats, backlog: Floats, sending: NDArray[np.bool_]) -> Floats:
        return self.power * sending[:, None]

    def observe(self, feedback: Feedback, carried: Floats) -> None:
        """A policy looks at its feedback only when it ticks, but its margin learns from every frame."""
        noise_mw, measured = feedback.noise_mw, feedback.valid[:, None] & ~feedback.clipped
        gain, interference = feedback.usable_signal_mw / noise_mw, feedback.interference_mw / noise_mw[:, None]
        sent = np.asarray(feedback.power.any(axis=1))
        self._margins.observe(gain, interference, sent, measured, feedback.flags("foreign"))

    def tick(self, link: int, target: float, feedback: Feedback) -> bool:
        """Whether the link changed its powers."""
        noise_mw, policy = feedback.noise_mw[link], self._policies[link]
        view = LinkView(
            target,
            self.power[link].copy(),
            float(feedback.usable_signal_mw[link] / noise_mw),
            feedback.interference_mw[link] / noise_mw,
            feedback.interference_error_mw[link] / noise_mw,
            self._table,
        )
        view, tuning = self._margins.view(link, view), self._tuning
        if math.isnan(tuning.delta):
            tuning = tuning._replace(delta=self._margins.auto_delta(link, view))
        chosen = policy.step(view, tuning, self._memory[link], self._streams[link])
        power = checked_power(chosen, self.power.shape[1], type(policy))
        changed = not np.array_equal(power, self.power[link])
        self.power[link] = power
        return changed


class _Controller:
    """A central scheduler in the place of `_Links`. It decides every frame afresh, so ticks change nothing."""

    def __init__(self, scheduler: CentralScheduler) -> None:
        self.next_powers, self._scheduler = scheduler.decide, scheduler

    def silence(self, stopped: NDArray[np.bool_]) -> list[int]:
        return []

    def observe(self, feedback: Feedback, carried: Floats) -> None:
        noise_mw = feedback.noise_mw
        view = NetworkView(
            feedback.power,
            feedback.usable_signal_mw / noise_mw,
            feedback.interference_mw / noise_mw[:, None],
            feedback.interference_error_mw / noise_mw[:, None],
            np.fmax(carried, 0),
        )
        self._scheduler.observe(view)

    def tick(self, link: int, target: float, feedback: Feedback) -> bool:
        return False


class _Queues:
    """The links' traffic as arrays, with NaN for a link that has none."""

    def __init__(self, flows: Mapping[int, Flow], targets: Floats) -> None:
        self._flows = flows
        self._carried = np.full(targets.size, np.nan)
        self.targets = targets
        self.idle = np.zeros(targets.size, np.bool_)  # nothing to send, and no dummy traffic

    def admit(self, time_s: float) -> tuple[Floats, Floats]:
        """Take in a frame's arrivals and set the targets. Returns the arrivals and the backlog with them."""
        arrived, backlog = np.full((2, self.targets.size), np.nan)
        for link, flow in self._flows.items():
            arrived[link] = amount = next(flow.arrivals)
            flow.queue.add(amount, time_s)
            backlog[link] = flow.queue.backlog
            self.targets[link] = flow.rule.next_target(amount, flow.queue.backlog, float(self._carried[link]))
            self.idle[link] = not (flow.dummy or flow.queue.backlog)
        return arrived, backlog

    def serve(self, carried: Floats, time_s: float) -> Floats:
        """Rows of served, backlog and delay. A NaN rate serves nothing."""
        self._carried = np.where(self.idle, np.nan, carried)
        rows, capacity = np.full((3, carried.size), np.nan), np.fmax(carried, 0)
        for link, flow in self._flows.items():
            service = flow.queue.serve(float(capacity[link]), time_s)
            rows[:, link] = service.amount, flow.queue.backlog, service.delay_s
        return rows


def _deciders(
    scenario: Scenario, bench: Bench, policy_class: PolicyClass, rng: np.random.Generator
) -> _Links | _Controller | ToneLinks:
    links = len(scenario.settings.link)
    streams = rng.spawn(links)  # drawn either way, so that arrivals are the same under every policy
    if issubclass(policy_class, CentralScheduler):
        return _Controller(policy_class(links, scenario.settings.mac.slots, scenario.rate_table))
    if issubclass(policy_class, TonePolicy):
        if bench.tones is None:
            raise InputError("mac.policy: this air was opened without price tones")
        return ToneLinks(scenario, policy_class, streams, bench.tones)
    if scenario.settings.mac.updates == "independent":
        policy_class = policy_class.for_independent_updates()
    return _Links(scenario, policy_class, streams)


def play_frames(
    scenario: Scenario,
    bench: Bench,
    policy_class: PolicyClass,
    rng: np.random.Generator,
    control: LinkControl | None = None,
    flows: Mapping[int, Flow] | None = None,
) -> Iterator[Frame]:
    """`flows`, by link, replace the scenario's traffic."""
    settings, table = scenario.settings, scenario.rate_table
    control = control or LinkControl(scenario)
    links = _deciders(scenario, bench, policy_class, rng)
    flows = open_flows(settings, scenario.traces, rng) if flows is None else flows
    if bench.queues:
        flows = {link: replace(flow, queue=bench.queues[link]) for link, flow in flows.items()}
    queues = _Queues(flows, np.array([link.target for link in settings.link], np.float64))
    turns = Updates(settings.mac, len(settings.link), rng)
    updates = 0
    for index in count():
        bench.start_frame(index)
        time_s = bench.time_s()
        arrived, backlog = queues.admit(time_s)
        targets, stopped = apply_control(control, queues.targets)
        turns.note_change(links.silence(stopped), index)
        sending = ~(stopped | queues.idle)
        if isinstance(links, ToneLinks):
            links.exchange_tones(targets, arrived, backlog, sending)
        power = links.next_powers(targets, backlog, sending)
        feedback = bench.air.play(power)
        rate, rate_error = _rates(feedback, table)
        trusted = trusted_links(feedback)
        met = trusted & (queues.idle | (rate >= targets * (1 - RELATIVE_TOLERANCE)))
        carried = np.where(trusted, rate, np.nan)
        service = queues.serve(carried, time_s)
        yield Frame(index, time_s, updates, feedback, rate, rate_error, met, targets, arrived, *service)
        if feedback.invalid:
            continue
        links.observe(feedback, carried)
        for link in turns.due(index, feedback.age_frames):
            if stopped[link] or link in feedback.void:
                continue
            if links.tick(link, float(targets[link]), feedback):
                turns.note_change([link], index + 1)
            updates += 1


def trusted_links(feedback: Feedback) -> NDArray[np.bool_]:
    """A clipped capture understates the interference, so it cannot vouch for a rate."""
    return np.asarray(~np.any(feedback.clipped & (feedback.power > 0), axis=1) & feedback.valid)


def _rates(feedback: Feedback, table: RateTable) -> tuple[Floats, Floats]:
    """Each link's rate and its standard deviation. Slots err independently; the gain's error is shared."""
    signal_mw, interference_mw = feedback.usable_signal_mw[:, None], feedback.interference_mw

    def rates(own_mw: Floats, other_mw: Floats) -> Floats:
        return np.asarray(slot_rates(feedback.power * own_mw / other_mw, table) / feedback.power.shape[1])

    nominal = rates(signal_mw, interference_mw)
    by_slot = nominal - rates(signal_mw, interference_mw + feedback.interference_error_mw)
    by_gain = rates(signal_mw + feedback.signal_error_mw[:, None], interference_mw) - nominal
    rate, error = nominal.sum(axis=1), np.sqrt((by_slot**2).sum(axis=1) + by_gain.sum(axis=1) ** 2)
    void = list(feedback.void)
    rate[void] = error[void] = np.nan  # a modulation table turns NaN into its top rate
    return rate, error
