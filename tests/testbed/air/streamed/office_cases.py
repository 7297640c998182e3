"""What an office does to streamed timing, measured against the simulator's truth for one seed.

The tests run each briefly, and benchmarks/office/streamed_rows.py at length.
"""

from collections import Counter
from itertools import islice, pairwise

import numpy as np

import slotpack

from .streamed_lab import StreamedLab, load, placed_links

ROOM = [((1, 1), (3, 1.5)), ((10, 1), (11, 3)), ((1, 7), (3.5, 6.5)), ((9, 7), (11, 6))]
WALKING = "fading = {rician_k_db = 10, speed_m_per_s = 0.33, deviation_db = 3, coherence_s = 1}"


def _db(ratio):
    return 10 * np.log10(ratio)


def _one_link(gain_db, link="target_bps=4e5", slots=4, channel=""):
    return f"""
        link = [{{name="a", tx="t1", rx="r1", {link}}}]
        mac.slots = {slots}
        rf.sample_rate_hz = 1e6
        run.timing = "streamed"
        [channel]
        gain_db.t1.r1 = {gain_db}
        {channel}
        """


def _bursts(power_dbm, burst_s, share):
    """At random times, so some overlap."""
    interval_s = burst_s / -np.log1p(-share)
    return f'interferer = [{{kind="bursts", power_dbm={power_dbm}, burst_s={burst_s}, interval_s={interval_s}}}]'


def _oscillators(offsets_hz):
    """At 2.45 GHz."""
    return "".join(f"radio.{name}.faults.oscillator_ppm = {hz / 2450}\n" for name, hz in offsets_hz.items())


def frames_to_recover(seed, before_db, after_db):
    """From a path's jump until the signal and the noise read right, and the target is delivered. Also the lead."""
    jump, change = 20, 'change = [{{tx="t1", rx="r1", gain_db={}, at_frame={}}}]'
    lab, last_wrong = StreamedLab(load(_one_link(before_db, channel=change.format(after_db, jump))), seed), 0
    for frame in islice(lab.play_policy(seed), jump, jump + 30):
        feedback, delivery = frame.feedback, frame.feedback.delivery
        excess_mw = feedback.interference_mw - 1e-9
        # Only a signal 50 dB over the noise is an excuse for a bound.
        covered = feedback.bound & (excess_mw < 2 * feedback.interference_error_mw)
        excused = covered & ((after_db >= -20) | (feedback.power * 10 ** (after_db / 10 + 7) > 10**3.5))
        right = abs(_db(feedback.signal_mw[0] + 1e-30) - (after_db - 20)) < 0.5 and not feedback.clipped.any()
        right = right and np.all((np.abs(_db(feedback.interference_mw / 1e-9)) < 1) | excused)
        if not (right and 8 * (delivery["delivered_bytes"][0] + 250) >= 0.95 * 4e5 * delivery["duration_s"][0]):
            last_wrong = frame.index - jump + 1
    return last_wrong, lab.layout.lead_frames


def under_bursts(seed, frames, burst_s):
    """Counts of links' frames and slots, under bursts 20 dB over the beacon for a fifth of the time."""
    places = [((0, 0), (0.5, 0)), ((0, 0.5), (0.5, 0.5))]
    beacon_dbm = -20 + _db(load(placed_links(places)).network.gain[0].max())
    text = placed_links(places, "target_bps=1e5", channel=_bursts(beacon_dbm + 20, burst_s, 0.2))
    lab, power, counts = StreamedLab(load(text), seed), np.array([[1.0, 0, 1, 0], [0, 1, 0, 1]]), Counter()
    bursts, slot_s, edge_s = lab.scenario.network.interferers[0][0], lab.layout.slot_samples / 1e6, 30e-6
    for _ in range(frames):
        feedback = lab.air.play(power)
        counts.update(frames=2, valid=int(feedback.valid.sum()))
        for link in np.flatnonzero(feedback.valid):
            starts_s = np.array(lab.edges_s[lab.returned_frame][f"r{link + 1}", "rx"])
            hit = bursts.mean_powers_mw(starts_s + edge_s, slot_s - 2 * edge_s) > 1e-12
            clear = bursts.mean_powers_mw(starts_s, slot_s) < 1e-12
            foreign, own = feedback.foreign[link], power[link] > 0
            counts.update(hit=int(hit.sum()), hit_flagged=int((hit & foreign).sum()))
            counts.update(clear=int(clear.sum()), clear_flagged=int((clear & foreign).sum()))
            delivered = min(int((clear & own).sum()), int(feedback.delivery["good_slots"][link]))
            counts.update(clear_sent=int((clear & own).sum()), clear_delivered=delivered)
        lab.forget()
    return counts


def recording_met(seed, interferer, timing, frames):
    text = placed_links(ROOM[:3], "target_bps=1e5", rate_hz=2e6, channel=f"interferer = [{interferer}]")
    return slotpack.run(load(text), seed=seed, timing=timing, frames=frames).met


def void_share(lab, frames):
    """Of the links' frames, with each link in one slot."""
    links, slots = len(lab.scenario.settings.link), lab.layout.slots
    power, void = (np.arange(links)[:, None] % slots == np.arange(slots)).astype(float), 0
    for _ in range(frames):
        void += len(lab.air.play(power).void)
        lab.forget()
    return void / links / frames


def bench_void_share(seed, transmitters, frames, top=""):
    places = [((0.25 * n, 0), (0.25 * n, 0.4)) for n in range(transmitters)]
    return void_share(StreamedLab(load(placed_links(places, top=top)), seed), frames)


def fading_void_share(seed, frames):
    return void_share(StreamedLab(load(placed_links(ROOM, channel=WALKING)), seed), frames)


def after_faults(seed, faults):
    """Counts of what went wrong besides the faulty radio's own link, and the most frames that a fault cost it."""
    lab = StreamedLab(load(placed_links([((0, n), (0.5, n)) for n in range(3)])), seed)
    power, rng = np.array([[1.0, 0, 0, 1], [0, 1, 0, 1], [0, 0, 1, 0]]), np.random.default_rng(seed)
    true_mw, counts = lab.true_interference_mw(power), Counter()
    lab.air.play(power)
    for name, overflow in faults:
        samples, device = int(lab.layout.frame_samples ** rng.uniform(0.2, 1)), lab.stations[name].device
        device.lose_rx_samples(samples) if overflow else device.stall_tx(samples / 1e6)
        feedbacks, own = [lab.air.play(power) for _ in range(12)], int(name[1:]) - 1
        while feedbacks[-1].void and len(feedbacks) < 50:  # so that the next fault is the only one
            feedbacks.append(lab.air.play(power))
        voids = [(link, void.radio) for feedback in feedbacks for link, void in feedback.void.items()]
        counts.update(faults=1, others_void=sum(link != own for link, _ in voids), named=set(voids) == {(own, name)})
        counts["longest"] = max(counts["longest"], len(voids))
        for feedback in feedbacks:
            too_loud = feedback.interference_mw > 1.26 * true_mw + 2 * feedback.interference_error_mw
            counts.update(unmarked=int((too_loud & ~feedback.foreign).sum()))
    return counts


def far_client_bytes(seed, frames, offsets_hz, leak_dbc=None, near_sends=True):
    """What the far one of two clients 50 dB apart delivers in its own half of the slots."""
    text = f"""
        link = [{{name="near", tx="t1", rx="ap", target_bps=3e5}}, {{name="far", tx="t2", rx="ap", target_bps=3e5}}]
        mac.slots = 4
        rf = {{frequency_hz = 2.45e9, sample_rate_hz = 2e6, max_power_dbm = -10}}
        {"" if leak_dbc is None else f"faults.carrier_leak_dbc = {leak_dbc}"}
        channel = {{noise_dbm = -95, positions = {{ap = [0, 0], t1 = [0.15, 0], t2 = [7, 0]}}}}
        """
    text += _oscillators(offsets_hz)
    lab, power = StreamedLab(load(text), seed), np.array([[1.0, 0, 1, 0], [0, 1, 0, 1]])
    if not near_sends:
        power[0] = 0
    return sum(lab.air.play(power).delivery["delivered_bytes"][1] for _ in range(frames))


def far_client_share(seed, frames, **offsets_hz):
    """Against no leak and a near client that sends only marks, since its slots also disturb the receiver's DC loop."""
    undisturbed_bytes = far_client_bytes(seed, frames, offsets_hz, leak_dbc=-200, near_sends=False)
    return far_client_bytes(seed, frames, offsets_hz) / undisturbed_bytes


def in_a_library(seed, noise_path, frames):
    """Three links at 600 kbit/s. The least that one delivers over the run, the longest delay, and the verdict."""
    noise = f'interferer = [{{kind="trace", file="{noise_path}"}}]'
    result = slotpack.run(
        load(placed_links(ROOM[:3], "target_bps=6e5", rate_hz=2e6, channel=noise)), seed=seed, frames=frames
    )
    packets = [link.packets for link in result.links]
    return min(own.mean_delivered_bps for own in packets), max(own.max_delay_s for own in packets), result.met


def at_high_sinr(seed, sinr_db, frames, **offsets_hz):
    """Each slot's error in dB, whether it is flagged as a bound, and whether two stated errors reach the truth.

    Half of the slots have only noise, and half a rival as well, 10 dB louder than the noise.
    """
    text = f"""
        link = [{{name="a", tx="t1", rx="r1", target=1}}, {{name="b", tx="t2", rx="r2", target=1}}]
        mac.slots = 4
        rf = {{frequency_hz = 2.45e9, sample_rate_hz = 1e6}}
        run.timing = "streamed"
        channel.gain_db = {{t1 = {{r1 = {sinr_db - 70 + _db(11)}, t2 = -50, r2 = -50}}, t2 = {{r1 = -60, r2 = -50}}}}
        """
    text += _oscillators(offsets_hz)
    lab, power = StreamedLab(load(text), seed), np.array([[1, 1, 1 / 11, 1 / 11], [1, 1, 0, 0]])
    feedbacks, true_mw = [lab.air.play(power) for _ in range(frames)], lab.true_interference_mw(power)[0]
    read_mw = np.array([feedback.interference_mw[0] for feedback in feedbacks])
    error_mw = np.array([feedback.interference_error_mw[0] for feedback in feedbacks])
    bound = np.array([feedback.bound[0] for feedback in feedbacks])
    return _db(read_mw / true_mw), bound, np.abs(read_mw - true_mw) <= 2 * error_mw


def packet_delays(seed, frames, lossy, link="target_bps=1e6"):
    """Each packet's delay in frames, and the share of slots lost. Bursts of 2 ms hit a tenth of the 5 ms slots."""
    channel = _bursts(-40, 0.002, 1 - 0.9 ** (2 / 7)) if lossy else ""
    lab, delays_s, lost, sent = StreamedLab(load(_one_link(-40, link, channel=channel)), seed), [], 0, 0
    ledger = lab.air.accounts.ledgers[0]
    deliver = ledger.deliver

    def watched_deliver(packets, total_bytes, time_s):
        queued_s = (since_s for count, since_s in ledger._waiting for _ in range(count))
        delays_s.extend(time_s - since_s for since_s in islice(queued_s, packets))
        return deliver(packets, total_bytes, time_s)

    ledger.deliver = watched_deliver
    for frame in islice(lab.play_policy(seed), frames):
        own_slots = np.count_nonzero(frame.feedback.power)
        lost, sent = lost + own_slots - frame.feedback.delivery["good_slots"][0], sent + own_slots
        lab.forget()
    return np.array(delays_s) * 1e6 / lab.layout.frame_samples, lost / sent


def line_of_radios(radios, top=""):
    """t1, r1, t2, r2 and so on, each hearing only its neighbours."""
    names = [f"{end}{n}" for n in range(1, radios // 2 + 1) for end in "tr"]
    heard_by = {name: names[max(0, at - 1) : at] + names[at + 1 : at + 2] for at, name in enumerate(names)}
    gains = "\n".join(f"gain_db.{tx}.{rx} = -55" for tx, others in heard_by.items() for rx in others)
    links = ", ".join(f'{{name="l{n}", tx="t{n}", rx="r{n}", target=0.5}}' for n in range(1, radios // 2 + 1))
    settings = f'link = [{links}]\nmac.slots = 2\nrf.sample_rate_hz = 1e6\nrun.timing = "streamed"'
    return names, f"{settings}\n{top}\n[channel]\n{gains}"


def edges_along_a_line(seed, radios, frames):
    """The worst slot edge in seconds between neighbours, that of each radio against the first, and the void frames."""
    names, text = line_of_radios(radios)
    lab, power = StreamedLab(load(text), seed), np.ones((radios // 2, 2))
    between_s, from_first_s, void = 0.0, np.zeros(radios), 0
    for _ in range(frames):
        if lab.air.play(power).void:
            void += 1
            continue
        edges_s = np.array([lab.edges_s[lab.returned_frame][name, f"{name[0]}x"] for name in names])
        between_s = max(between_s, *(np.abs(one - other).max() for one, other in pairwise(edges_s)))
        from_first_s = np.maximum(from_first_s, np.abs(edges_s - edges_s[0]).max(axis=1))
        lab.forget()
    return between_s, from_first_s, void


def after_losing_the_reference(seed, frames=50):
    """The frames until the others have one new reference, their void frames, and their worst slot edge in seconds."""
    others = ("r1", "t2", "r2", "t3", "r3")
    cuts = [f'{{tx="{tx}", rx="{rx}", gain_db=-200, at_frame=1}}' for o in others for tx, rx in (("t1", o), (o, "t1"))]
    text = placed_links([((0, n), (0.5, n)) for n in range(3)], channel=f"change = [{', '.join(cuts)}]")
    lab, power = StreamedLab(load(text), seed), np.ones((3, 4))
    lab.air.play(power)
    lab.channel.frame, replaced_after, void, spread_s = 1, 0, 0, 0.0
    for frame in range(1, frames + 1):
        void += len(lab.air.play(power).void.keys() - {0})
        sources = [lab.air.time_sources[name] for name in others]
        if "t1" in sources or sources.count(None) != 1:
            replaced_after = frame + 1
        spread_s = max(spread_s, lab.spread_s([1, 2]))
    return replaced_after, void, spread_s
