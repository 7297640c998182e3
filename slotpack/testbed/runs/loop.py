"""The frame loop: play the powers, judge the feedback, let the ticking links decide."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.central import PolicyClass
from slotpack.mac.clocks import NOBODY, new_turns, next_turn, note_change, start_turns
from slotpack.mac.controller import Controller, learn_gains, plan_frame
from slotpack.mac.deciding import Heard
from slotpack.mac.jit import for_python
from slotpack.mac.policy_margin import learn_margins
from slotpack.mac.rates import Floats, RateTable, frame_rate, slot_rates
from slotpack.mac.shared_radios import take_turns
from slotpack.mac.streams import Streams
from slotpack.mac.ticking import TickingLinks, tick
from slotpack.mac.tone_links import ToneLinks, choose_powers, choose_tones, note_levels
from slotpack.mac.traffic.arrivals import next_arrival
from slotpack.mac.traffic.flows import Traffic, admit, capacity_for, is_met
from slotpack.mac.traffic.queues import FluidQueue, Queue
from slotpack.testbed.air.delivery import rates_served
from slotpack.testbed.air.interface import Feedback
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.bench.backends import Bench
from slotpack.testbed.runs.control import LinkControl, apply_control
from slotpack.testbed.runs.deciders import class_to_run, open_links, open_streams, python_calls
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.traffic import open_traffic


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


@dataclass(frozen=True)
class Steering:
    """Links whose powers the caller writes before each frame. They never tick, and no other link waits for them."""

    links: NDArray[np.bool_]
    power: Floats  # (links, slots)


def _take_arrivals(traffic: Traffic, queues: Sequence[Queue], time_s: float, streams: Streams) -> None:
    for link in np.flatnonzero(traffic.queued).tolist():
        arrived = next_arrival(traffic.arrivals, link, streams[traffic.queued.size + link])
        queues[link].add(arrived, time_s)
        admit(traffic, link, arrived, queues[link].backlog)


def _serve(traffic: Traffic, queues: Sequence[Queue], carried: Floats, time_s: float) -> Floats:
    """Rows of served, backlog and delay."""
    rows = np.full((3, carried.size), np.nan)
    for link in np.flatnonzero(traffic.queued).tolist():
        service = queues[link].serve(capacity_for(traffic, link, float(carried[link])), time_s)
        rows[:, link] = service.amount, queues[link].backlog, service.delay_s
    return rows


def play_frames(
    scenario: Scenario,
    bench: Bench,
    policy_class: PolicyClass,
    rng: np.random.Generator,
    control: LinkControl | None = None,
    *,
    steering: Steering | None = None,
    traffic: Traffic | None = None,
) -> Iterator[Frame]:
    """`mac.frame_engine` takes the same steps for studies; a change here must be made there too.

    `traffic` replaces the scenario's.
    """
    settings, table, every_link = scenario.settings, scenario.rate_table, range(len(scenario.settings.link))
    control, policy_class = control or LinkControl(scenario), class_to_run(scenario, policy_class)
    streams = open_streams(len(every_link), rng)
    links, (step, tone) = for_python(open_links(scenario, policy_class, streams)), python_calls(scenario, policy_class)
    chosen, stopped = links.deciders.power, links.deciders.stopped
    traffic = for_python(traffic or open_traffic(settings, scenario.traces))
    queues = bench.queues or [FluidQueue(traffic.queues, link) for link in every_link]
    turns = for_python(new_turns(settings.mac.clock, settings.mac.updates == "independent", len(every_link)))
    for index in count():
        bench.start_frame(index)
        time_s = bench.time_s()
        _take_arrivals(traffic, queues, time_s, streams)
        targets, stopped[:] = apply_control(control, traffic.targets)
        if steering:
            chosen[steering.links] = steering.power[steering.links]
        for link in np.flatnonzero(stopped & chosen.any(axis=1)).tolist():
            chosen[link] = 0
            if isinstance(links, TickingLinks):
                note_change(turns, link, index)
        sending = ~(stopped | traffic.idle)
        if isinstance(links, ToneLinks):
            if bench.tones is None:
                raise InputError("mac.policy: this air was opened without price tones")
            choose_tones(links, tone, targets, traffic.arrived, traffic.backlog, sending, streams)
            choose_powers(links, step, bench.tones.exchange(links.tone.copy()), streams)
        elif isinstance(links, Controller):
            plan_frame(links, step, targets, traffic.backlog, sending, streams[0])
        power = chosen * sending[:, None]
        take_turns(links.deciders.radios, index, power)
        feedback = bench.air.play(power)
        heard, rate = _in_noise_powers(feedback, table)
        met = np.array([is_met(traffic, link, heard.carried[link], targets[link]) for link in every_link])
        flow = traffic.arrived.copy(), *_serve(traffic, queues, heard.carried, time_s)
        updates = int(turns.clock[0]["updates"])
        yield Frame(index, time_s, updates, feedback, rate, _rate_error(feedback, table), met, targets, *flow)
        if feedback.invalid:
            continue
        if isinstance(links, TickingLinks):
            learn_margins(links.margins, heard, table)
        elif isinstance(links, ToneLinks):
            if feedback.delivery:
                heard = heard._replace(
                    carried=rates_served(feedback.delivery, heard.carried, settings.rf.sample_rate_hz)
                )
            note_levels(links, heard)
        else:
            learn_gains(links, heard)
        start_turns(turns, index, feedback.age_frames, streams[-1])
        resting = stopped | steering.links if steering else stopped
        while (link := next_turn(turns, heard.valid, resting)) != NOBODY:
            if isinstance(links, TickingLinks) and tick(links, step, link, targets[link], heard, streams[link]):
                note_change(turns, link, index + 1)


def trusted_links(feedback: Feedback) -> NDArray[np.bool_]:
    """A clipped capture understates the interference, so it cannot vouch for a rate."""
    return np.asarray(~np.any(feedback.clipped & (feedback.power > 0), axis=1) & feedback.valid)


def _in_noise_powers(feedback: Feedback, table: RateTable) -> tuple[Heard, Floats]:
    """With each link's rate, which is NaN only if the frame is void for it."""
    noise_mw, valid, power = feedback.noise_mw, feedback.valid, feedback.power
    gain, interference = feedback.usable_signal_mw / noise_mw, feedback.interference_mw / noise_mw[:, None]
    rate = np.full(gain.size, np.nan)
    for link in np.flatnonzero(valid).tolist():  # lists are quicker to read from
        rate[link] = frame_rate(power[link].tolist(), float(gain[link]), interference[link].tolist(), table)
    heard = Heard(
        power,
        gain,
        interference,
        feedback.interference_error_mw / noise_mw[:, None],
        valid,
        valid[:, None] & ~feedback.clipped,
        feedback.flags("foreign"),
        np.where(trusted_links(feedback), rate, np.nan),
        feedback.age_frames,
        noise_mw,
        np.empty((0, 0)) if feedback.cross_mw is None else feedback.cross_mw,
    )
    return heard, rate


def _rate_error(feedback: Feedback, table: RateTable) -> Floats:
    """The standard deviation of each link's rate. Slots err independently; the gain's error is shared."""
    if not (feedback.void or feedback.interference_error_mw.any() or feedback.signal_error_mw.any()):
        return np.zeros(len(feedback.power))
    signal_mw, interference_mw = feedback.usable_signal_mw[:, None], feedback.interference_mw

    def rates(own_mw: Floats, other_mw: Floats) -> Floats:
        return np.asarray(slot_rates(feedback.power * own_mw / other_mw, table) / feedback.power.shape[1])

    nominal = rates(signal_mw, interference_mw)
    by_slot = nominal - rates(signal_mw, interference_mw + feedback.interference_error_mw)
    by_gain = rates(signal_mw + feedback.signal_error_mw[:, None], interference_mw) - nominal
    error: Floats = np.sqrt((by_slot**2).sum(axis=1) + by_gain.sum(axis=1) ** 2)
    error[list(feedback.void)] = np.nan  # a modulation table turns NaN into its top rate
    return error
