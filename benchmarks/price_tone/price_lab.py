"""The networks on which price-tone is judged. Its defaults were chosen on seeds below `FIRST_SEED`."""

import tempfile
from pathlib import Path

import numpy as np
import tomlkit

import slotpack

FIRST_SEED = 6000
# In noise powers, from row to column.
THREE = np.array([[1, 1, 60], [1, 1, 60], [0.5, 0.5, 1]])
CHAIN = 10 ** (np.array([[20, 12, -5, -10], [14, 20, 10, -5], [-5, 12, 20, 14], [-10, -5, 10, 20]]) / 10)
_NOISE_UNDER_PMAX_DB = 70


def load(document):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "scenario.toml").write_text(tomlkit.dumps(document))
        return slotpack.load_scenario(path)


def random_layout(links=8, **channel):
    layout = {"kind": "paper", "links": links, "link_m": [0.075, 0.3], "noise": 2}
    return load({"mac": {"slots": 16}, "channel": {"layout": layout, **channel}})


def from_levels(snr, demands, reverse=None, **tables):
    """`demands` are each link's keys. `reverse[j, i]` is the level from link i's receiver at link j's transmitter."""
    gain_db = {}
    for (j, i), level in np.ndenumerate(snr):
        gain_db.setdefault(f"t{j}", {})[f"r{i}"] = float(10 * np.log10(level)) - _NOISE_UNDER_PMAX_DB
        if reverse is not None:
            gain_db.setdefault(f"r{i}", {})[f"t{j}"] = float(10 * np.log10(reverse[j, i])) - _NOISE_UNDER_PMAX_DB
    links = [{"name": f"l{k}", "tx": f"t{k}", "rx": f"r{k}", **keys} for k, keys in enumerate(demands)]
    return load({"mac": {"slots": 16}, "link": links, "channel": {"gain_db": gain_db, "gain_unit": "db"}} | tables)


def targets(rates):
    return [{"target": float(rate)} for rate in rates]
