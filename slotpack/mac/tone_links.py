"""The links of a policy with price tones. Each decides in every frame; the first is silent, and measures the gains."""

import math
from typing import NamedTuple

import numpy as np

from slotpack.mac.deciding import Call, Deciders, Heard
from slotpack.mac.jit import copy_into, jitable
from slotpack.mac.rates import Flags, Floats, Records
from slotpack.mac.streams import Streams, stream_of
from slotpack.mac.tones import ToneView, virtual_arrival, virtual_backlog

_LINK = np.dtype([(name, np.float64) for name in ("gain", "owed", "backlog", "arrived")] + [("age_frames", np.int64)])


class ToneLinks(NamedTuple):
    deciders: Deciders
    links: Records
    interference: Floats  # (links, slots) like the next two
    tone: Floats
    price: Floats
    copies: Floats  # (3, slots), so that a policy cannot write on the rest


def new_tone_links(deciders: Deciders) -> ToneLinks:
    links, slots = shape = deciders.power.shape
    return ToneLinks(
        deciders, np.zeros(links, _LINK), np.ones(shape), np.zeros(shape), np.zeros(shape), np.zeros((3, slots))
    )


@jitable
def _ask(links: ToneLinks, method: Call, link: int, streams: Streams, out: Floats) -> None:
    own, deciders = links.links[link], links.deciders
    power, interference, price = links.copies[0], links.copies[1], links.copies[2]
    copy_into(deciders.power[link], power)
    copy_into(links.interference[link], interference)
    copy_into(links.price[link], price)
    gain, backlog, arrived = float(own["gain"]), float(own["backlog"]), float(own["arrived"])
    view = ToneView(power, gain, interference, deciders.table, backlog, arrived, price, int(own["age_frames"]))
    method(link, view, deciders.tuning, deciders.memory[link], deciders.params[link], stream_of(streams, link), out)


@jitable
def choose_tones(
    links: ToneLinks, tone: Call, targets: Floats, arrived: Floats, backlog: Floats, sending: Flags, streams: Streams
) -> None:
    """Fills `links.tone`. `arrived` and `backlog` are NaN without traffic. Neither end of a stopped link sends."""
    for link in range(targets.size):
        own, virtual = links.links[link], math.isnan(backlog[link])
        own["owed"] = virtual_backlog(own["owed"], targets[link])
        own["backlog"] = own["owed"] if virtual else backlog[link]
        own["arrived"] = virtual_arrival(targets[link]) if virtual else arrived[link]
        if not links.deciders.stopped[link]:
            _ask(links, tone, link, streams, links.tone[link])
        if not sending[link]:
            links.tone[link, :] = 0.0


@jitable
def choose_powers(links: ToneLinks, step: Call, prices: Floats, streams: Streams) -> None:
    """A link keeps its last price where `prices` is NaN."""
    for link in range(len(prices)):
        for slot in range(prices.shape[1]):
            if not math.isnan(prices[link, slot]):
                links.price[link, slot] = prices[link, slot]
        if not links.deciders.stopped[link]:
            _ask(links, step, link, streams, links.deciders.power[link])


@jitable
def note_levels(links: ToneLinks, heard: Heard) -> None:
    """A link keeps its last levels through a void frame, and a slot its own through a foreign burst."""
    for link in range(heard.gain.size):
        own = links.links[link]
        own["age_frames"] = heard.age_frames
        if heard.carried[link] > 0:
            own["owed"] -= heard.carried[link]
        if heard.valid[link]:
            own["gain"] = heard.gain[link]
            for slot in range(heard.power.shape[1]):
                if not heard.foreign[link, slot]:
                    links.interference[link, slot] = heard.interference[link, slot]
