"""A testbed controller for power-packing schedulers. The public API is `__all__` and `slotpack.figures`.

PYTEST_DONT_REWRITE: since slotpack has a plugin, pytest would otherwise warn whenever a program imported it first.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from slotpack import figures as figures
    from slotpack.mac.central import CentralScheduler, NetworkView
    from slotpack.mac.interface import LinkView, Policy, Tuning
    from slotpack.mac.packing import binary_power_packing, power_packing
    from slotpack.mac.tones import TonePolicy, ToneView
    from slotpack.radio.interface import RadioError
    from slotpack.testbed.base.errors import InputError
    from slotpack.testbed.bench.virtual_lab import emulate
    from slotpack.testbed.lab.calibrate import calibrate
    from slotpack.testbed.lab.survey import survey
    from slotpack.testbed.learning.making import link_env, parallel_env
    from slotpack.testbed.planning.plan import plan
    from slotpack.testbed.reports.run import write_report
    from slotpack.testbed.runs.control import LinkControl
    from slotpack.testbed.runs.packet_results import PacketResult
    from slotpack.testbed.runs.queue_results import QueueResult
    from slotpack.testbed.runs.results import LinkResult, RunResult
    from slotpack.testbed.runs.run import run
    from slotpack.testbed.runs.run_data import load_run
    from slotpack.testbed.scenario.calibration_file import load_calibration
    from slotpack.testbed.scenario.loading import Scenario, load_scenario
    from slotpack.testbed.studies.capacity import capacity
    from slotpack.testbed.studies.sweep import sweep
    from slotpack.testbed.studies.traffic_comparison import compare_traffic

__all__ = [
    "CentralScheduler",
    "InputError",
    "LinkControl",
    "LinkResult",
    "LinkView",
    "NetworkView",
    "PacketResult",
    "Policy",
    "QueueResult",
    "RadioError",
    "RunResult",
    "Scenario",
    "TonePolicy",
    "ToneView",
    "Tuning",
    "binary_power_packing",
    "calibrate",
    "capacity",
    "compare_traffic",
    "emulate",
    "link_env",
    "load_calibration",
    "load_run",
    "load_scenario",
    "parallel_env",
    "plan",
    "power_packing",
    "run",
    "survey",
    "sweep",
    "write_report",
]

_HOMES = {
    "mac.central": ("CentralScheduler", "NetworkView"),
    "testbed.studies.capacity": ("capacity",),
    "testbed.bench.virtual_lab": ("emulate",),
    "testbed.lab.survey": ("survey",),
    "testbed.learning.making": ("link_env", "parallel_env"),
    "mac.packing": ("binary_power_packing", "power_packing"),
    "mac.interface": ("LinkView", "Policy", "Tuning"),
    "mac.tones": ("TonePolicy", "ToneView"),
    "radio.interface": ("RadioError",),
    "testbed.lab.calibrate": ("calibrate",),
    "testbed.scenario.calibration_file": ("load_calibration",),
    "testbed.planning.plan": ("plan",),
    "testbed.studies.sweep": ("sweep",),
    "testbed.runs.control": ("LinkControl",),
    "testbed.studies.traffic_comparison": ("compare_traffic",),
    "testbed.runs.packet_results": ("PacketResult",),
    "testbed.base.errors": ("InputError",),
    "testbed.runs.run": ("run",),
    "testbed.runs.run_data": ("load_run",),
    "testbed.runs.queue_results": ("QueueResult",),
    "testbed.reports.run": ("write_report",),
    "testbed.runs.results": ("LinkResult", "RunResult"),
    "testbed.scenario.loading": ("Scenario", "load_scenario"),
}


def __dir__() -> list[str]:
    # Completion in a notebook would otherwise miss every name that is imported on first use.
    return sorted({*globals(), *__all__, "figures"})


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `slotpack --help` does not wait for numba.
    if name == "figures":
        return import_module("slotpack.figures")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"slotpack.{module}"), name)
    raise AttributeError(f"module 'slotpack' has no attribute {name!r}")
