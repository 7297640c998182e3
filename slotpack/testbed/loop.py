"""The frame loop: play the powers, judge the feedback, let the ticking links decide."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.clocks import ticks_by_frame
from slotpack.mac.packing import random_allocation
from slotpack.mac.policies import LinkView, Policy
from slotpack.mac.rates import RELATIVE_TOLERANCE, Floats, RateTable, slot_rates
from slotpack.testbed.air import Feedback
from slotpack.testbed.backends import Bench
from slotpack.testbed.control import LinkControl, apply_control
from slotpack.testbed.errors import InputError
from slotpack.testbed.scenario import Scenario


@dataclass(frozen=True)
class Frame:
    index: int
    time_s: float
    updates: int  # clock ticks before this frame
    feedback: Feedback
    rate: Floats  # (links,) like all that follow; NaN in an invalid frame
    rate_error: Floats
    met: NDArray[np.bool_]
    target: Floats  # zero for a stopped link
    # The rest is NaN for a link without traffic. An amount of 1 is what 1 bit/s/Hz carries in one frame.
    arrived: Floats
    served: Floats
    backlog: Floats  # after this frame
    delay_s: Floats  # mean wait of what was served; if nothing was, the wait so far of the oldest in the queue


def play_frames(
    scenario: Scenario,
    bench: Bench,
    policy_class: type[Policy],
    rng: np.random.Generator,
    control: LinkControl | None = None,
) -> Iterator[Frame]:
    mac, table = scenario.settings.mac, scenario.rate_table
    control = control or LinkControl(scenario)
    targets = wanted = np.array([link.target for link in scenario.settings.link])
    streams = rng.spawn(targets.size)
    policies = [policy_class() for _ in targets]
    memory = [policy_class.initial_memory(link, targets.size, mac.slots) for link in range(targets.size)]
    power = np.zeros((targets.size, mac.slots))
    if mac.start == "random":
        for active in np.flatnonzero(targets):
            power[active] = random_allocation(mac.slots, streams[active])
    ticks = ticks_by_frame(mac.clock, targets.size, rng)
    updates = 0
    for index in count():
        bench.start_frame(index)
        time_s = bench.time_s()
        targets, stopped = apply_control(control, wanted)
        power[stopped] = 0
        feedback = bench.air.play(power)
        rate, rate_error = _rates(feedback, table)
        # A clipped capture understates the interference, so it cannot vouch for a rate.
        trusted = ~np.any(feedback.clipped & (feedback.power > 0), axis=1)
        trusted &= not feedback.invalid
        met = trusted & (rate >= targets * (1 - RELATIVE_TOLERANCE))
        yield Frame(
            index, time_s, updates, feedback, rate, rate_error, met, targets, *np.full((4, targets.size), np.nan)
        )
        for link in next(ticks):
            if feedback.invalid or link in feedback.stale or stopped[link]:
                continue
            noise_mw = feedback.noise_mw[link]
            view = LinkView(
                float(targets[link]),
                power[link].copy(),
                float(feedback.signal_mw[link] / noise_mw),
                feedback.interference_mw[link] / noise_mw,
                feedback.interference_error_mw[link] / noise_mw,
                table,
            )
            chosen = policies[link].step(view, scenario.tuning, memory[link], streams[link])
            power[link] = checked_power(chosen, mac.slots, policy_class)
            updates += 1


def _rates(feedback: Feedback, table: RateTable) -> tuple[Floats, Floats]:
    """Each link's rate and its standard deviation. Slots err independently; the gain's error is shared."""
    if feedback.invalid:  # a modulation table would turn NaN into its top rate
        return np.full(len(feedback.power), np.nan), np.full(len(feedback.power), np.nan)
    signal_mw, interference_mw = feedback.signal_mw[:, None], feedback.interference_mw

    def rates(own_mw: Floats, other_mw: Floats) -> Floats:
        return np.asarray(slot_rates(feedback.power * own_mw / other_mw, table) / feedback.power.shape[1])

    nominal = rates(signal_mw, interference_mw)
    by_slot = nominal - rates(signal_mw, interference_mw + feedback.interference_error_mw)
    by_gain = rates(signal_mw + feedback.signal_error_mw[:, None], interference_mw) - nominal
    return nominal.sum(axis=1), np.sqrt((by_slot**2).sum(axis=1) + by_gain.sum(axis=1) ** 2)


def checked_power(chosen: object, slots: int, policy_class: type[Policy]) -> Floats:
    try:
        power = np.asarray(chosen, np.float64)
    except (TypeError, ValueError):
        power = np.empty(0)
    if power.shape != (slots,) or not np.all((power >= 0) & (power <= 1)):
        raise InputError(f"{policy_class.__name__}.step: expected {slots} powers from 0 to 1, found {chosen!r}")
    return power
