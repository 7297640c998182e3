"""Draws networks at random."""

import numpy as np

OFFICE_M = (12.0, 8.0)
_LINK_M = (1.0, 3.0)
_CLOSEST_M = 0.25
_TRIES_A_LINK = 1000


def random_office(links: int, rng: np.random.Generator) -> dict[str, list[float]]:
    """`channel.positions` for links from t1 to r1, t2 to r2 and so on, each 1 to 3 m long, in a room of OFFICE_M.

    >>> list(random_office(2, np.random.default_rng(0)))
    ['t1', 'r1', 't2', 'r2']
    """
    places_m = np.empty((0, 2))
    for _ in range(_TRIES_A_LINK * links):
        tx_m, heading_rad = rng.uniform(0, OFFICE_M), rng.uniform(0, 2 * np.pi)
        rx_m = tx_m + rng.uniform(*_LINK_M) * np.array([np.cos(heading_rad), np.sin(heading_rad)])
        pair_m = np.array([tx_m, rx_m])
        apart_m = np.linalg.norm(places_m[:, None] - pair_m, axis=-1)
        if np.all((rx_m >= 0) & (rx_m <= OFFICE_M)) and np.all(apart_m >= _CLOSEST_M):
            places_m = np.vstack([places_m, pair_m])
        if len(places_m) == 2 * links:
            names = (f"{end}{number}" for number in range(1, links + 1) for end in "tr")
            return dict(zip(names, places_m.tolist(), strict=True))
    raise ValueError(f"an office has no room for {links} links")
