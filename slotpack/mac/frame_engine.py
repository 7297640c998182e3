"""Plays stretches of frames on the ideal air, with traffic. This works as plain Python and under numba.

It takes the steps of `testbed.runs.loop` in the same order and with the same functions, so a seed gives both the
same frames. It allocates nothing, and knows a policy only as a `Call`, so one compilation serves all of a kind.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.clocks import NOBODY, Turns, next_turn, note_change, start_turns
from slotpack.mac.controller import Controller, learn_gains, plan_frame
from slotpack.mac.deciding import Call, Deciders, Heard
from slotpack.mac.ideal import Stretch, entry, hear, hear_prices, order_powers, tone_line_frames
from slotpack.mac.jit import copy_into, divide, jitable
from slotpack.mac.policy_margin import learn_margins
from slotpack.mac.rates import Flags, Floats, frame_rate
from slotpack.mac.shared_radios import take_turns
from slotpack.mac.streams import Streams, stream_of
from slotpack.mac.ticking import TickingLinks, tick
from slotpack.mac.tone_links import ToneLinks, choose_powers, choose_tones, note_levels
from slotpack.mac.traffic.arrivals import next_arrival
from slotpack.mac.traffic.flows import Traffic, admit, capacity_for, is_met
from slotpack.mac.traffic.queues import dequeue, enqueue


class Played(NamedTuple):
    """Some frames, as `Frame` describes one. The arrays are (frames, links) unless marked."""

    arrived: Floats
    served: Floats
    backlog: Floats
    delay_s: Floats
    rate: Floats
    all_met: Flags  # (frames,)
    updates: NDArray[np.int64]  # (frames,) clock ticks before each


def new_played(frames: int, links: int) -> Played:
    arrived, served, backlog, delay_s, rate = np.empty((5, frames, links))
    return Played(arrived, served, backlog, delay_s, rate, np.zeros(frames, np.bool_), np.zeros(frames, np.int64))


class Desk(NamedTuple):
    """The arrays that a frame works in. They are (links, slots) unless marked."""

    ordered: Floats  # (late frames + 1, links, slots)
    tones_ordered: Floats  # likewise
    power: Floats
    prices: Floats
    interference: Floats
    exact: Floats  # zeros
    every_slot: Flags
    no_slot: Flags
    gain: Floats  # (links,) like the rest
    sending: Flags
    every_link: Flags


def new_desk(links: int, slots: int, late_frames: int) -> Desk:
    shape = links, slots
    lines = np.zeros((late_frames + 1, *shape)), np.zeros((tone_line_frames(late_frames), *shape))
    power, prices, interference, exact = np.zeros((4, *shape))
    flags, link_flags = (np.ones(shape, np.bool_), np.zeros(shape, np.bool_)), np.ones((2, links), np.bool_)
    return Desk(*lines, power, prices, interference, exact, *flags, np.zeros(links), link_flags[0], link_flags[1])


@jitable
def _take_arrivals(traffic: Traffic, sending: Flags, time_s: float, streams: Streams) -> None:
    for link in range(sending.size):
        if traffic.queued[link]:
            arrived = next_arrival(traffic.arrivals, link, stream_of(streams, sending.size + link))
            enqueue(traffic.queues, link, arrived, time_s)
            admit(traffic, link, arrived, traffic.queues.state[link]["backlog"])
            sending[link] = not traffic.idle[link]


@jitable
def _play(desk: Desk, deciders: Deciders, stretch: Stretch, row: int, frame: int, rate: Floats) -> Heard:
    chosen, table = deciders.power, deciders.table
    links = len(chosen)
    copy_into(chosen, desk.power)
    for link in range(links):
        if not desk.sending[link]:
            desk.power[link, :] = 0.0
    take_turns(deciders.radios, frame, desk.power)
    power, interference = desk.ordered[order_powers(desk.ordered, frame, desk.power)], desk.interference
    hear(stretch, row, power, interference)
    for link in range(links):
        noise_mw, levels = stretch.noise_mw[link], interference[link]
        desk.gain[link] = stretch.own_mw[entry(stretch.own_mw, row), link] / noise_mw
        divide(levels, noise_mw)
    for link in range(links):
        rate[link] = frame_rate(power[link], desk.gain[link], interference[link], table)
    return Heard(
        power, desk.gain, interference, desk.exact, desk.every_link, desk.every_slot, desk.no_slot, rate,
        len(desk.ordered) - 1, stretch.noise_mw, stretch.cross_mw[entry(stretch.cross_mw, row)],
    )  # fmt: skip


@jitable
def _serve(traffic: Traffic, time_s: float, played: Played, row: int) -> None:
    all_met = True
    for link in range(traffic.queued.size):
        rate = played.rate[row, link]
        all_met &= is_met(traffic, link, rate, traffic.targets[link])
        served = backlog = delay_s = math.nan
        if traffic.queued[link]:
            served, delay_s = dequeue(traffic.queues, link, capacity_for(traffic, link, rate), time_s)
            backlog = traffic.queues.state[link]["backlog"]
        played.arrived[row, link] = traffic.arrived[link]
        played.served[row, link], played.backlog[row, link], played.delay_s[row, link] = served, backlog, delay_s
    played.all_met[row] = all_met


def _frame_loop(choose: Any, learn: Any, update: Any) -> Callable[..., None]:
    def play_stretch(
        links: Any,
        step: Call,
        tone: Call,
        traffic: Traffic,
        turns: Turns,
        desk: Desk,
        streams: Streams,
        stretch: Stretch,
        first_frame: int,
        played: Played,
    ) -> None:
        """Fills `played`. The `streams` are the links' own, then those of their arrivals, then the clock's."""
        deciders = links.deciders
        for row in range(stretch.times_s.size):
            frame, time_s = first_frame + row, stretch.times_s[row]
            _take_arrivals(traffic, desk.sending, time_s, streams)
            choose(links, step, tone, traffic, desk, stretch.tone_snr[entry(stretch.tone_snr, row)], frame, streams)
            heard = _play(desk, deciders, stretch, row, frame, played.rate[row])
            _serve(traffic, time_s, played, row)
            played.updates[row] = turns.clock[0]["updates"]
            learn(links, heard)
            start_turns(turns, frame, heard.age_frames, stream_of(streams, 2 * desk.gain.size))
            link = next_turn(turns, heard.valid, deciders.stopped)
            while link != NOBODY:  # numba cannot type an assignment in this test
                if update(links, step, link, traffic.targets[link], heard, stream_of(streams, link)):
                    note_change(turns, link, frame + 1)
                link = next_turn(turns, heard.valid, deciders.stopped)

    return play_stretch


@jitable
def _keep_powers(links: Any, step: Any, tone: Any, traffic: Any, desk: Any, paths: Any, frame: int, _: Any) -> None:
    """A ticking link's powers stand until its next update."""


@jitable
def _choose_by_price(
    links: ToneLinks, step: Call, tone: Call, traffic: Traffic, desk: Desk, paths: Floats, frame: int, streams: Streams
) -> None:
    choose_tones(links, tone, traffic.targets, traffic.arrived, traffic.backlog, desk.sending, streams)
    hear_prices(paths, desk.tones_ordered, frame, links.tone, desk.prices)
    choose_powers(links, step, desk.prices, streams)


@jitable
def _choose_centrally(
    central: Controller, step: Call, tone: Call, traffic: Traffic, desk: Desk, paths: Any, frame: int, streams: Streams
) -> None:
    plan_frame(central, step, traffic.targets, traffic.backlog, desk.sending, stream_of(streams, 0))


@jitable
def _learn_margins(links: TickingLinks, heard: Heard) -> None:
    learn_margins(links.margins, heard, links.deciders.table)


@jitable
def _no_update(links: Any, step: Call, link: int, target: float, heard: Heard, rng: np.random.Generator) -> bool:
    return False


FRAME_LOOPS: dict[type, Callable[..., None]] = {
    TickingLinks: _frame_loop(_keep_powers, _learn_margins, tick),
    ToneLinks: _frame_loop(_choose_by_price, note_levels, _no_update),
    Controller: _frame_loop(_choose_centrally, learn_gains, _no_update),
}
