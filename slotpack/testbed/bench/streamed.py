"""What streamed timing adds to opening a bench: its checks, and its stations."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from slotpack.station.streamed.orders import StreamedStation
from slotpack.testbed.air.corrections import Corrections
from slotpack.testbed.air.streamed.air import StreamedAir
from slotpack.testbed.air.streamed.roles import reference_radio
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.processes import short_collections
from slotpack.testbed.base.signals import deaf_to_stops
from slotpack.testbed.bench.rig import Rig
from slotpack.testbed.bench.stream_budget import check_hosts, check_usb
from slotpack.testbed.bench.wall_pace import WallPace
from slotpack.testbed.scenario.framing import frame_layout
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.radio_models import band_of, expected_profiles
from slotpack.testbed.scenario.references import tx_references_db
from slotpack.testbed.scenario.routes import check_routes, linked_addresses
from slotpack.testbed.scenario.tones import check_tones_fit, sending_radios


def check_streamed(scenario: Scenario) -> None:
    """Everything that can be refused before a radio is opened."""
    from slotpack.station.streamed.station import highest_streamed_power_dbm  # stepped runs do without the modem

    settings, calibration = scenario.settings, scenario.network.calibration
    layout = frame_layout(settings)
    check_routes(settings)
    if settings.sends_tones:
        check_tones_fit(settings, layout.slots * layout.tone_samples)
    profiles = expected_profiles(settings)
    true_over_nominal_db = tx_references_db(settings, calibration)
    highest_dbm = min(
        highest_streamed_power_dbm(profile, settings.rf.frequency_hz) + (true_over_nominal_db.get(name) or 0)
        for name, profile in profiles.items()
    )
    if settings.rf.max_power_dbm > highest_dbm:
        raise InputError(
            f"rf.max_power_dbm: expected at most {math.floor(10 * highest_dbm) / 10:.1f} in streamed timing, "
            "whose peaks are high"
        )
    check_usb(band_of(settings), profiles, _streams(scenario), {})


@contextmanager
def open_streamed_air(scenario: Scenario, rig: Rig, corrections: Corrections) -> Iterator[StreamedAir]:
    band, profiles = band_of(scenario.settings), {radio.name: radio.profile for radio in rig.radios}
    check_usb(band, profiles, _streams(scenario), {site.radio.name: site.uri for site in rig.sites})

    cores = {site.host: site.cores for site in rig.sites}
    real_time = rig.on_wall_clock and not all(profile.waits_for_host for profile in profiles.values())

    def check_cost(core_shares: Sequence[float]) -> None:
        check_hosts(band, profiles, [site.host for site in rig.sites], core_shares, cores)

    with ExitStack() as stack:
        stations = [site.streamed_station() for site in rig.sites]
        stack.callback(_release, stations)
        if real_time:
            stack.enter_context(short_collections())
        adapt_lead = real_time and scenario.settings.stream.lead_frames is None
        yield StreamedAir(scenario, stations, rig.each, rig.clock_s, corrections, check_cost, adapt_lead)


def _release(stations: Sequence[StreamedStation]) -> None:
    """All at once, so that a radio that hangs does not keep the others on the air."""
    with deaf_to_stops(), ThreadPoolExecutor(len(stations)) as pool:
        list(pool.map(lambda station: station.release(), stations))


@contextmanager
def keeping_pace(scenario: Scenario, rig: Rig, air: StreamedAir) -> Iterator[Callable[[int], None]]:
    """The rig's `start_frame`. While simulated radios have interfaces, it also waits for the wall clock."""
    if not linked_addresses(scenario.settings) or not all(radio.profile.waits_for_host for radio in rig.radios):
        yield rig.start_frame
        return
    pace = WallPace(air.time_s)

    def start_frame(frame: int) -> None:
        pace.wait()
        rig.start_frame(frame)

    yield start_frame
    pace.warn_if_slow()


def _streams(scenario: Scenario) -> dict[str, int]:
    """Every radio receives, and some also send."""
    senders = {*sending_radios(scenario), reference_radio(scenario)}
    return {name: 2 if radio in senders else 1 for radio, name in enumerate(scenario.network.radios)}
