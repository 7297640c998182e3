"""How a simulated Pluto falls short of a perfect radio. Most defaults are assumptions, which a scenario can change."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Faults:
    oscillator_ppm: float | None = None  # None draws it from the rated range
    phase_noise_deg: float = 0.4
    carrier_leak_dbc: float = -50.0
    dc_offset_dbfs: float = -52.0  # what tracking leaves: the most with which a unit passes its maker's spur test
    isolation_db: float = 50.0
    max_start_delay_s: float = 2e-3
    tx_level_error_db: float = 0.0
    rx_level_error_db: float = 0.0
    oscillator_drift_ppm_per_s: float | None = None  # the slope at time 0; None draws it
    underflow_flag_wired: bool = True  # False is firmware before v0.34
    dc_notch_hz: float = 100.0  # its -3 dB point
    quadrature_tracking_hz: float = 10.0  # the carrier offset within which it harms a real-valued signal
    calibration_burst_dbfs: float = -3.0  # whatever the attenuation
    calibration_burst_s: float = 2e-3
