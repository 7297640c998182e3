"""The band and the radios."""

from ipaddress import IPv4Interface
from re import fullmatch
from typing import Literal

from pydantic import Field, field_validator

from slotpack.sim_backend.datasheet import MAX_OSCILLATOR_PPM
from slotpack.testbed.scenario.schema.base import LevelDbm, Name, Section


class RfSection(Section):
    frequency_hz: float = Field(default=915e6, gt=0)
    sample_rate_hz: float = Field(default=2e6, ge=1e3, le=1e9)
    max_power_dbm: LevelDbm = -20
    power_cap_dbm: LevelDbm = -10
    allow_outside_ism: bool = False


class FaultsSection(Section):
    oscillator_ppm: float | None = Field(default=None, ge=-MAX_OSCILLATOR_PPM, le=MAX_OSCILLATOR_PPM)
    oscillator_drift_ppm_per_s: float | None = Field(default=None, ge=-1, le=1)
    phase_noise_deg: float | None = Field(default=None, ge=0, le=30)
    carrier_leak_dbc: float | None = Field(default=None, ge=-300, le=0)
    dc_offset_dbfs: float | None = Field(default=None, ge=-300, le=0)
    isolation_db: float | None = Field(default=None, ge=0, le=300)
    max_start_delay_s: float | None = Field(default=None, ge=0, le=1)
    tx_level_error_db: float | None = Field(default=None, ge=-20, le=20)
    rx_level_error_db: float | None = Field(default=None, ge=-20, le=20)
    underflow_flag_wired: bool | None = None
    dc_notch_hz: float | None = Field(default=None, ge=0, le=1e4)
    quadrature_tracking_hz: float | None = Field(default=None, ge=0, le=1e3)
    calibration_burst_dbfs: float | None = Field(default=None, ge=-300, le=0)
    calibration_burst_s: float | None = Field(default=None, ge=0, le=0.5)


class TunSection(Section):
    address: str
    netns: str | None = None

    @field_validator("address")
    @classmethod
    def _is_a_host_in_a_subnet(cls, text: str) -> str:
        try:
            address = IPv4Interface(text.strip())
        except ValueError:
            raise ValueError("expected an IPv4 address and its prefix, like 10.7.0.1/24") from None
        host, subnet = address.ip, address.network
        if not 8 <= subnet.prefixlen <= 31:
            raise ValueError("expected a prefix from /8 to /31 that covers the other radios, like 10.7.0.1/24")
        at_an_end = subnet.prefixlen < 31 and host in (subnet.network_address, subnet.broadcast_address)
        if at_an_end or host.is_loopback or host.is_multicast or host.is_reserved or host.is_unspecified:
            raise ValueError("expected an address that a host can have, like 10.7.0.1/24")
        return str(address)

    @field_validator("netns")
    @classmethod
    def _is_a_name(cls, text: str | None) -> str | None:
        if text is not None and not fullmatch(r"\w[\w.-]{0,63}", text):
            raise ValueError("expected a name as `ip netns` lists it, of letters, digits, dots and dashes")
        return text


class RadioSection(Section):
    uri: Name | None = None
    serial: Name | None = None
    agent: Name | None = None
    model: Literal["pluto", "pluto-ad9364", "pluto-2r2t", "libresdr", "pluto-plus", "antsdr", "fishball"] = "pluto"
    tx_reference_db: float | None = Field(default=None, ge=-60, le=60)
    tun: TunSection | None = None
    faults: FaultsSection = FaultsSection()


class AgentsSection(Section):
    keys: str | None = None
