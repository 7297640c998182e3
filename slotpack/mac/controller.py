"""The controller around a central scheduler: it learns the gains, weighs the queues, and asks for each slot."""

import math
from typing import Any, NamedTuple

import numpy as np

from slotpack.mac.central import CentralScheduler, NetworkView
from slotpack.mac.deciding import Call, Deciders, Heard
from slotpack.mac.jit import jitable
from slotpack.mac.listening import listen
from slotpack.mac.rates import Flags, Floats, Records, slot_rate
from slotpack.mac.shared_radios import TAKEN, same_sender

_FRAMES_BETWEEN_SOUNDINGS = 100
_SURPRISE_SIGMAS, _SURPRISE_SHARE = 6.0, 0.2
_FLAGS = ("repeatable", "sounds_first", "may_be_told", "changed")
_STATE = np.dtype([("gap", np.float64), ("frames_since_sounding", np.int64)] + [(name, np.bool_) for name in _FLAGS])


class Controller(NamedTuple):
    deciders: Deciders
    state: Records  # one
    snr: Floats  # [transmitter, receiver]; TAKEN between the links of one transmitter
    cross: Floats  # the same as receivers measure it, with zeros on the diagonal
    unsounded: Flags  # (links,) like all that follow
    owed: Floats  # a link without traffic is given a queue that fills at its target rate
    left: Floats  # the backlog, less what the slots chosen so far will serve
    weight: Floats  # as in the last call
    chosen: Floats  # its answer
    rate: Floats  # what that carries
    sent: Floats  # room to work in, as is the next
    level: Floats


def new_controller(deciders: Deciders, scheduler: type[CentralScheduler], params: Any, gap: float) -> Controller:
    links, state = len(deciders.power), np.zeros(1, _STATE)
    state["repeatable"], state["sounds_first"] = scheduler.repeatable, scheduler.sounds_first
    state["gap"], state["may_be_told"], state["changed"] = gap, getattr(params, "gains", None) != "sounded", True
    snr, cross = np.where(same_sender(deciders.radios.tx.tolist()), TAKEN, 0.0), np.zeros((links, links))
    return Controller(deciders, state, snr, cross, np.ones(links, np.bool_), *np.zeros((7, links)))


@jitable
def _ask(central: Controller, schedule: Call, sending: Flags, rng: np.random.Generator) -> None:
    """Fills `chosen` and `rate` for the next slot."""
    state, deciders, weight, chosen = central.state[0], central.deciders, central.weight, central.chosen
    news = state["changed"] or not state["repeatable"]
    for link in range(weight.size):
        now = 1.0 if math.isinf(central.left[link]) else central.left[link]
        news |= now != weight[link] or (chosen[link] > 0 and not sending[link])
        weight[link] = now
    if not news:
        return
    view = NetworkView(central.snr, weight, deciders.table, float(state["gap"]), bool(state["changed"]))
    schedule(0, view, deciders.tuning, deciders.memory[0], deciders.params[0], rng, chosen)
    state["changed"] = False
    for link in range(weight.size):
        if not sending[link]:
            chosen[link] = 0.0
    listen(chosen, central.cross, central.level)
    for link in range(weight.size):
        sinr = chosen[link] * central.snr[link, link] / central.level[link]
        central.rate[link] = slot_rate(sinr, deciders.table) if chosen[link] > 0 else 0.0


@jitable
def plan_frame(
    central: Controller, schedule: Call, targets: Floats, backlog: Floats, sending: Flags, rng: np.random.Generator
) -> None:
    """Fills `deciders.power`. `backlog` is NaN for a link without traffic."""
    power, owed, left = central.deciders.power, central.owed, central.left
    links, slots = power.shape
    power[:, :] = 0.0
    soundings = 0
    for link in range(links):
        owed[link] = owed[link] + targets[link] if targets[link] > 0 else 0.0
        queue = owed[link] if math.isnan(backlog[link]) else backlog[link]
        left[link] = queue if sending[link] else 0.0
        if central.unsounded[link] and left[link] > 0 and soundings < slots:
            power[link, soundings] = 1.0
            left[link] = max(left[link] - slot_rate(central.snr[link, link], central.deciders.table) / slots, 0.0)
            soundings += 1
    for slot in range(soundings, slots):
        _ask(central, schedule, sending, rng)
        for link in range(links):
            power[link, slot] = central.chosen[link]
            left[link] = max(left[link] - central.rate[link] / slots, 0.0)


@jitable
def _note_level(central: Controller, sender: int, receiver: int, level: float) -> None:
    tx = central.deciders.radios.tx
    if sender != receiver and tx[sender] == tx[receiver]:
        central.cross[sender, receiver] = level
    elif central.snr[sender, receiver] != level:
        central.snr[sender, receiver], central.state[0]["changed"] = level, True
        central.cross[sender, receiver] = 0.0 if sender == receiver else level


@jitable
def _lone_sender(power: Floats, slot: int) -> int:
    """Or -1."""
    sender, senders = -1, 0
    for link in range(len(power)):
        if power[link, slot] > 0:
            sender, senders = link, senders + 1
    return sender if senders == 1 else -1


@jitable
def _surprised(central: Controller, heard: Heard) -> bool:
    links, slots = heard.power.shape
    for slot in range(slots):
        for link in range(links):
            central.sent[link] = heard.power[link, slot]
        listen(central.sent, central.cross, central.level)
        for link in range(links):
            allowed = _SURPRISE_SIGMAS * heard.interference_error[link, slot] + _SURPRISE_SHARE * central.level[link]
            if abs(heard.interference[link, slot] - central.level[link]) > allowed:
                return True
    return False


@jitable
def learn_gains(central: Controller, heard: Heard) -> None:
    """Take in a frame that measured some link. A link that is alone in a slot shows its gains to all receivers."""
    state, (links, slots) = central.state[0], heard.power.shape
    told, all_valid = state["may_be_told"] and heard.cross_mw.size > 0, True
    for link in range(links):
        if heard.carried[link] > 0:
            central.owed[link] = max(central.owed[link] - heard.carried[link], 0.0)
        if heard.valid[link]:
            _note_level(central, link, link, heard.gain[link])
        all_valid &= heard.valid[link]
    for slot in range(slots):
        sender = _lone_sender(heard.power, slot)
        if sender < 0:
            continue
        central.unsounded[sender] &= not all_valid
        for link in range(links):
            if heard.valid[link] and link != sender and not told:
                level = max(heard.interference[link, slot] - 1, 0.0) / heard.power[sender, slot]
                _note_level(central, sender, link, level)
    if told:
        for link in range(links):
            central.unsounded[link] &= state["sounds_first"]
            for other in range(links):
                if other != link:
                    _note_level(central, other, link, heard.cross_mw[link, other] / heard.noise_mw[link])
        return
    state["frames_since_sounding"] += 1
    if state["frames_since_sounding"] >= _FRAMES_BETWEEN_SOUNDINGS and _surprised(central, heard):
        central.unsounded[:] = True
        state["frames_since_sounding"] = 0
