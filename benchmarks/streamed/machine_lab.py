"""What a speed was measured on."""

import os

from llvmlite import binding


def describe_machine() -> str:
    """The vector extensions are those that the compiled loops may use."""
    features = os.environ.get("NUMBA_CPU_FEATURES", binding.get_host_cpu_features().flatten()).split(",")
    extensions = [name for name in ("neon", "sse4.2", "avx2", "fma", "avx512f") if f"+{name}" in features]
    return f"{os.cpu_count()} cores; vector extensions: {', '.join(extensions)}; load average {os.getloadavg()[0]:.1f}"
