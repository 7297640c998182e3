import numpy as np
import tomlkit

import slotpack

# Over the noise, from row to column.
CHAIN_DB = np.array([[20, 12, -5, -10], [14, 20, 10, -5], [-5, 12, 20, 14], [-10, -5, 10, 20]])
CHAIN_BOUNDARY = 3.1332  # each link's rate, from the linear program


def document(levels_db, demands=None, slots=4, **tables):
    count = len(levels_db)
    links = [{"name": f"l{k}", "tx": f"t{k}", "rx": f"r{k}"} for k in range(count)]
    gain_db = {f"t{j}": {f"r{i}": float(level - 70) for i, level in enumerate(row)} for j, row in enumerate(levels_db)}
    links = [link | demand for link, demand in zip(links, demands or [{"target": 0.5}] * count, strict=True)]
    return {"mac": {"slots": slots, "policy": "price-tone"}, "link": links, "channel": {"gain_db": gain_db}} | tables


def load(write, content, name="scenario.toml"):
    return slotpack.load_scenario(write(tomlkit.dumps(content), name))


def cross_levels(levels_db):
    return 10 ** (np.array(levels_db) / 10) * (1 - np.eye(len(levels_db)))
