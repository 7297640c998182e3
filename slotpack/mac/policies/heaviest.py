"""Finds the schedule with the most weight times rate. A schedule is a number, with a bit for each link that sends.

Plain Python weighs every schedule exactly. Compiled code finds the same one sooner. It weighs them roughly, in single
precision and many at once, and then exactly only those that come too close to the top to be told apart.
"""

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.central import NetworkView
from slotpack.mac.jit import compiled_as, jitable
from slotpack.mac.listening import column_weigher
from slotpack.mac.logarithms import ROUGH_RATE_ERROR, rough_shannon_rate
from slotpack.mac.rates import RELATIVE_TOLERANCE, Floats, slot_rate
from slotpack.mac.regions.region import all_schedules, schedule_rates

Singles = NDArray[np.float32]
_BLOCK = 32  # schedules that are weighed at once
_weigh_block = column_weigher(_BLOCK)
_SINGLE_RANGE = 1e30  # single precision is trusted from 1 over this, up to this
_SCRATCH_ROWS = 4
_CACHE_LINE_BYTES = 64  # blocks that start where one does are read twice as fast


@jitable
def _row_size(links: int) -> int:
    """The spare block keeps the rows from sharing the same few places in the processor's cache."""
    return max(1 << links, _BLOCK) + _BLOCK


def new_memory(links: int) -> Floats:
    """Room for each link's rate in every schedule. Plain and compiled code lay it out differently."""
    return np.zeros((links + _SCRATCH_ROWS) * _row_size(links))


@jitable
def _fill_heard(snr: Floats, link: int, heard: Floats | Singles) -> None:
    """Noise and interference in every schedule. Where the link is silent it is infinite, which gives no rate."""
    heard[0] = 1.0
    for other in range(len(snr)):
        without, with_other = heard[: 1 << other], heard[1 << other :]
        level = heard.dtype.type(0.0 if other == link else snr[other, link])
        for schedule in range(without.size):
            with_other[schedule] = without[schedule] + level
        if other == link:
            without[:] = np.inf


@jitable
def _fill_rough_rates(network: NetworkView, rates: Singles) -> None:
    snr, schedules, fits = network.snr, 1 << len(rates), True
    for level in snr.flat:
        fits &= bool(level < _SINGLE_RANGE)
    for link in range(len(rates)):
        own = rates[link]
        if fits and network.rate_table.rates.size == 0:
            _fill_heard(snr, link, own)
            gain = np.float32(snr[link, link])
            for schedule in range(schedules):
                own[schedule] = rough_shannon_rate(gain / own[schedule])
        else:  # a rough SINR could land on the wrong rung
            heard = np.empty(schedules)
            _fill_heard(snr, link, heard)
            for schedule in range(schedules):
                sinr = snr[link, link] / heard[schedule]
                own[schedule] = slot_rate(sinr, network.rate_table) if schedule >> link & 1 else 0.0


@jitable
def _next_subset(subset: int, whole: int) -> int:
    """In rising order. The empty one follows the whole."""
    return (subset - whole) & whole


@jitable
def _list_contenders(weight: Floats, rates: Singles, scratch: Singles) -> Singles:
    """In rising order, every schedule that could be the heaviest. None has a link without weight, which only harms."""
    shares, worth, block_tops = scratch[0], scratch[1], scratch[2]
    contenders: Singles = scratch[3]  # single precision holds their numbers exactly
    most_weight, waiting = 0.0, 0
    for link in range(weight.size):
        if weight[link] > 0:
            most_weight, waiting = max(most_weight, weight[link]), waiting | 1 << link
    for link in range(weight.size):
        shares[link] = weight[link] / most_weight if weight[link] > 0 else 0.0
    block_bits = waiting - waiting % _BLOCK  # blocks start at the subsets of this
    top, first, blocks = np.float32(0), 0, 0
    while first or not blocks:
        block_tops[blocks] = _weigh_block(shares, rates, first, worth)
        top = max(top, block_tops[blocks])
        first, blocks = _next_subset(first, block_bits), blocks + 1
    least, count = top * (1 - 2 * ROUGH_RATE_ERROR) - 1 / _SINGLE_RANGE, 0
    for block_top in block_tops[:blocks]:
        if block_top >= least:
            for schedule in range(first, first + _BLOCK):
                if worth[schedule] >= least and schedule & ~waiting == 0:
                    contenders[count], count = schedule, count + 1
        first = _next_subset(first, block_bits)
    return contenders[:count]


@jitable
def _exact_worth(network: NetworkView, schedule: int) -> float:
    snr, worth = network.snr, 0.0
    for link in range(len(snr)):
        if schedule >> link & 1:
            heard = 1.0
            for other in range(len(snr)):
                heard += snr[other, link] if other != link and schedule >> other & 1 else 0.0
            worth += network.weight[link] * slot_rate(snr[link, link] / heard, network.rate_table)
    return worth


def _heaviest_in_loops(network: NetworkView, memory: Floats) -> int:
    links = network.weight.size
    rows, row_size = links + _SCRATCH_ROWS, _row_size(links)
    skipped_bytes = -np.intp(memory.ctypes.data) % _CACHE_LINE_BYTES
    singles = memory[skipped_bytes // memory.itemsize :].view(np.float32)
    table = singles[: rows * row_size].reshape(rows, row_size)
    if network.changed:
        _fill_rough_rates(network, table[:links])
    contenders = _list_contenders(network.weight, table[:links], table[links:])
    if contenders.size == 1:
        return int(contenders[0])
    worth, most = np.empty(contenders.size), 0.0
    for place in range(worth.size):
        worth[place] = _exact_worth(network, int(contenders[place]))
        most = max(most, worth[place])
    place = 0
    while worth[place] < most * (1 - RELATIVE_TOLERANCE):
        place += 1
    return int(contenders[place])


@compiled_as(_heaviest_in_loops)
def heaviest_schedule(network: NetworkView, memory: Floats) -> int:
    """Ties go to the lowest number. The tolerance keeps rounding, which differs when compiled, from breaking one."""
    links = network.weight.size
    rates = memory[: links << links].reshape(links, -1)
    if network.changed:
        rates[:] = schedule_rates(network.snr, all_schedules(links), network.rate_table).T
    worth = network.weight @ rates
    return int(np.argmax(worth >= worth.max() * (1 - RELATIVE_TOLERANCE)))
