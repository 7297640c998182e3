"""Opens a scenario's real radios: the checks before, and the silence after."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from slotpack.radio.band import OCCUPIED_HALF_BAND, inside_ism_band
from slotpack.radio.interface import RadioError
from slotpack.radio.pluto.driver import PlutoRadio
from slotpack.radio.pluto.libiio import import_pyadi
from slotpack.radio.pluto.usb import usb_serials_by_uri, usb_uris_with
from slotpack.testbed.agents.client import RemoteRadio
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.signals import deaf_to_stops
from slotpack.testbed.base.text import name_key, read_text
from slotpack.testbed.bench.identities import RealRadio, check_identities
from slotpack.testbed.bench.sites import Site, agent_site, local_site
from slotpack.testbed.scenario.loading import Scenario, blaming
from slotpack.testbed.scenario.radio_models import expected_profile, expected_profiles, linked_sections
from slotpack.testbed.scenario.references import tx_references_db
from slotpack.testbed.scenario.schema.radios import RadioSection
from slotpack.testbed.scenario.tones import sending_radios
from slotpack.testbed.scenario.validation import parse_toml

_DAMAGE_MARGIN_DB = 10


def radio_sections(scenario: Scenario) -> dict[str, RadioSection]:
    """The address of each radio on a link, in the order of `network.radios`."""
    sections = linked_sections(scenario.settings)
    for name, section in sections.items():
        check_address(name, section)
        if section.agent and not scenario.settings.agents.keys:
            raise InputError("agents.keys: expected the folder made by `slotpack keygen`, for authentication")
    return sections


def check_address(name: str, section: RadioSection) -> None:
    if not (section.uri or section.serial or section.agent):
        raise InputError(f"radio.{name}: expected a uri, a serial or an agent; no radio is picked by default")
    if section.uri and not re.fullmatch(r"(ip|usb|serial):\S+", section.uri):
        raise InputError(f"radio.{name}.uri: expected one like usb:1.4.5 or ip:192.168.2.1; found {section.uri!r}")
    if section.agent and not re.fullmatch(r"tcp://\w[\w.-]*:\d{1,5}", section.agent):
        raise InputError(f"radio.{name}.agent: expected tcp://host:port; found {section.agent!r}")


def libiio_version() -> str:
    """Raises InputError, with the remedy, if libiio cannot be used."""
    require_libiio()
    import iio

    return "{}.{}".format(*iio.version)


def require_libiio() -> None:
    try:
        import_pyadi()
    except RadioError as error:
        raise InputError(str(error)) from error


def check_safe_to_radiate(scenario: Scenario) -> None:
    rf = scenario.settings.rf
    sections = radio_sections(scenario)
    if rf.max_power_dbm > rf.power_cap_dbm:
        raise InputError(f"rf.max_power_dbm: expected at most rf.power_cap_dbm, {rf.power_cap_dbm:g}, on real radios")
    half_hz = OCCUPIED_HALF_BAND * rf.sample_rate_hz
    if not rf.allow_outside_ism and not inside_ism_band(rf.frequency_hz, rf.sample_rate_hz):
        raise InputError(
            f"rf.frequency_hz: {rf.frequency_hz / 1e6:g} ± {half_hz / 1e6:g} MHz is not inside an ISM band; "
            "if you may send there, set rf.allow_outside_ism = true"
        )
    total_gain = scenario.network.gain[sending_radios(scenario)].sum(axis=0)
    for (name, profile), gain in zip(expected_profiles(scenario.settings).items(), total_gain, strict=True):
        level_dbm = rf.max_power_dbm + 10 * math.log10(gain) if gain else -math.inf
        if level_dbm > profile.damage_dbm - _DAMAGE_MARGIN_DB:
            logging.getLogger(__name__).warning(
                "radio %r could receive %.1f dBm, and is damaged at %g dBm; add attenuation",
                *(name, level_dbm, profile.damage_dbm),
            )
    _warn_of_bursts(scenario)
    if not all(section.agent for section in sections.values()):
        require_libiio()


def _warn_of_bursts(scenario: Scenario) -> None:
    """A transmitter calibrates itself once near full power, whatever Pmax is.

    Receivers count too: they send in a calibration, in the self-test, and when they relay time.
    """
    network, profiles = scenario.network, expected_profiles(scenario.settings)
    amplifiers_db = tx_references_db(scenario.settings, network.calibration)
    for tx in range(len(network.radios)):
        rx = int(network.gain[tx].argmax())
        sender, nearest, gain = network.radios[tx], network.radios[rx], network.gain[tx, rx]
        burst_dbm = profiles[sender].tx_full_scale_dbm(scenario.settings.rf.frequency_hz) + amplifiers_db.get(sender, 0)
        if gain and (level_dbm := burst_dbm + 10 * math.log10(gain)) > profiles[nearest].damage_dbm:
            logging.getLogger(__name__).warning(
                "the calibration burst of radio %r could reach %r at %.1f dBm and damage it; add attenuation",
                *(sender, nearest, level_dbm),
            )


def describe_usb_radios() -> str:
    try:
        found = [f"{serial or 'no serial'} at {uri}" for uri, serial in usb_serials_by_uri().items()]
    except RadioError:
        return "cannot be searched without libiio"
    return ", ".join(found) or "no Pluto found"


def locate(keys: Path, name: str, section: RadioSection) -> Site[RealRadio]:
    if section.agent:
        return agent_site(RemoteRadio(name_key(name), section.agent, keys))
    radio = locate_local(name, section)
    return local_site(radio, radio.uri)


def locate_local(name: str, section: RadioSection) -> PlutoRadio:
    uris = [section.uri] if section.uri else usb_uris_with(section.serial or "")
    if len(uris) > 1:
        raise InputError(f"radio.{name}: several boards have serial {section.serial}; give a uri: {', '.join(uris)}")
    if not uris:
        raise RadioError(f"radio {name!r}: is absent: no Pluto on USB has serial {section.serial} (errno 19)")
    return PlutoRadio(name, uris[0], expected_profile(section))


@contextmanager
def open_real_radios(scenario: Scenario) -> Iterator[Sequence[Site[RealRadio]]]:
    sections = radio_sections(scenario)
    radios: list[RealRadio] = []

    def open_one(name: str) -> Site[RealRadio]:
        site = locate(scenario.keys_folder, name, sections[name])
        radios.append(site.radio)
        site.radio.open()
        return site

    try:
        # All are tried even if one fails, so that every reachable radio ends up muted.
        with ThreadPoolExecutor(len(sections)) as pool:
            attempts = [pool.submit(open_one, name) for name in sections]
        opened = [attempt.result() for attempt in attempts]
        check_identities([site.radio for site in opened], sections)
        _warn_of_stand_ins([site.radio for site in opened])
        yield opened
    finally:
        with deaf_to_stops(), ThreadPoolExecutor(len(sections)) as pool:
            list(pool.map(lambda radio: radio.close(), radios))


def _warn_of_stand_ins(radios: Sequence[RealRadio]) -> None:
    stand_ins = [f"{radio.name!r} is {radio.profile.kind}" for radio in radios if radio.profile.kind != "hardware"]
    if stand_ins:
        logging.getLogger(__name__).warning("this is not a hardware result: radio %s", ", ".join(stand_ins))


def silence(path: Path) -> dict[str, str | None]:
    """Mute every radio that has an address, whatever else is wrong with the file. Returns None or each failure."""
    text = read_text(path)
    with blaming(path):
        document = parse_toml(text)
        try:
            sections = {
                name: RadioSection(**address)
                for name, table in document.get("radio", {}).items()
                if (address := {key: table[key] for key in table.keys() & {"uri", "serial", "agent"}})
            }
            keys = path.parent / document.get("agents", {}).get("keys", "")
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError("radio: expected tables whose uri, serial and agent are text") from error
    if not sections:
        raise InputError(f"{path}: radio: expected at least one with a uri, a serial or an agent")
    for name, section in sections.items():
        check_address(name, section)
        if not section.agent:
            require_libiio()

    def silence_one(name: str) -> str | None:
        try:
            radio = locate(keys, name, sections[name]).radio
            try:
                radio.open()
                radio.check_free()
            finally:
                radio.close()
        except (RadioError, InputError) as error:
            return str(error)
        return None

    with ThreadPoolExecutor(len(sections)) as pool:
        return dict(zip(sections, pool.map(silence_one, sections), strict=True))
