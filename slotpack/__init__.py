"""A testbed controller for power-packing schedulers. The names in `__all__` are the public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from slotpack.mac.packing import binary_power_packing, power_packing
    from slotpack.mac.policies import LinkView, Policy, Tuning
    from slotpack.radio.interface import RadioError
    from slotpack.testbed.calibrating import calibrate
    from slotpack.testbed.calibration_file import load_calibration
    from slotpack.testbed.control import LinkControl
    from slotpack.testbed.delivery_results import PacketResult
    from slotpack.testbed.errors import InputError
    from slotpack.testbed.experiment import run
    from slotpack.testbed.planning import plan
    from slotpack.testbed.queue_results import QueueResult
    from slotpack.testbed.report import write_report
    from slotpack.testbed.results import LinkResult, RunResult
    from slotpack.testbed.scenario import Scenario, load_scenario
    from slotpack.testbed.studies.sweep import sweep
    from slotpack.testbed.studies.traffic_comparison import compare_traffic

__all__ = [
    "InputError",
    "LinkControl",
    "LinkResult",
    "LinkView",
    "PacketResult",
    "Policy",
    "QueueResult",
    "RadioError",
    "RunResult",
    "Scenario",
    "Tuning",
    "binary_power_packing",
    "calibrate",
    "compare_traffic",
    "load_calibration",
    "load_scenario",
    "plan",
    "power_packing",
    "run",
    "sweep",
    "write_report",
]

_HOMES = {
    "mac.packing": ("binary_power_packing", "power_packing"),
    "mac.policies": ("LinkView", "Policy", "Tuning"),
    "radio.interface": ("RadioError",),
    "testbed.calibrating": ("calibrate",),
    "testbed.calibration_file": ("load_calibration",),
    "testbed.planning": ("plan",),
    "testbed.studies.sweep": ("sweep",),
    "testbed.control": ("LinkControl",),
    "testbed.studies.traffic_comparison": ("compare_traffic",),
    "testbed.delivery_results": ("PacketResult",),
    "testbed.errors": ("InputError",),
    "testbed.experiment": ("run",),
    "testbed.queue_results": ("QueueResult",),
    "testbed.report": ("write_report",),
    "testbed.results": ("LinkResult", "RunResult"),
    "testbed.scenario": ("Scenario", "load_scenario"),
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `slotpack --help` does not wait for numba.
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"slotpack.{module}"), name)
    raise AttributeError(f"module 'slotpack' has no attribute {name!r}")
